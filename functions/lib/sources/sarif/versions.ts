import { compareVersions } from '../../util/versions.ts';

/** The least version above `installed` in a list such as "2.7.18, 3.1.9". Commit hashes are passed over. */
export function nearestUpgrade(installed: string | undefined, fixed: string): string | undefined {
  return fixed
    .split(/[\s,;|<>=]+/, 40)
    .filter((version) => /^(?:v|go)?\d[\w.:+~-]{0,90}$/.test(version) && !/^[\da-f]{32,}$/.test(version))
    .filter((version) => installed === undefined || compareVersions(version, installed) > 0)
    .toSorted(compareVersions)[0];
}
