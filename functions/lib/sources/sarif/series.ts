import { MAX_LENGTH, type Provenance } from '../../model/result.ts';
import { label, object, objects, string, type Json } from './json.ts';
import { safeAddress } from './redact.ts';

/** What a run says of when it ran, and on what. */
/** Scanners whose driver has had other names, each containing this one. */
const RENAMED = /\b(?:semgrep|codeql|trivy|gosec|gitleaks|zap|dependency-check)\b/;
const FORMER_NAMES = new Map([
  ['nodejsscan', 'njsscan'],
  ['snykcode', 'snyk-code'],
  ['zaproxy', 'zap'],
]);

/** Series are stored under this name, so it must not change for a scanner. */
export function seriesNameOf(scanner: string): string {
  const name = scanner
    .toLowerCase()
    .replace(/ v?\d+(?:\.\d+)+\S*/g, '')
    .replace(/[^\p{L}\p{N}+#]+/gu, '-')
    .replace(/^-|-$/g, '');
  return RENAMED.exec(name)?.[0] ?? FORMER_NAMES.get(name) ?? (name || scanner);
}

/** The run's automation id up to its last slash, as on GitHub. */
export function categoryOf(run: Json): string {
  const id = string(object(run.automationDetails).id) ?? '';
  return label(id.slice(0, Math.max(0, id.lastIndexOf('/'))), MAX_LENGTH.name) ?? '';
}

/** SARIF's times are in UTC, also where a scanner leaves the zone out. */
function timeOf(value: unknown): number | undefined {
  const [, time, zone = 'Z'] = /^(\d{4}-\d\d-\d\dT[\d:.]+)(Z|[+-]\d\d:?\d\d)?$/.exec(string(value, 50) ?? '') ?? [];
  const at = time ? Date.parse(time + zone) : 0;
  return at > 0 ? at : undefined;
}

export function provenanceOf(run: Json): Provenance {
  const times = objects(run.invocations).flatMap((one) => timeOf(one.startTimeUtc) ?? timeOf(one.endTimeUtc) ?? []);
  const [{ repositoryUri, revisionId, branch } = {}] = objects(run.versionControlProvenance);
  return {
    ranAt: times.length > 0 ? Math.max(...times) : undefined,
    repository: label(safeAddress(string(repositoryUri) ?? ''), MAX_LENGTH.place),
    commit: label(revisionId, MAX_LENGTH.value),
    branch: label(string(branch)?.replace(/^refs\/heads\//, ''), MAX_LENGTH.name),
  };
}
