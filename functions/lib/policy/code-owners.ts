import picomatch from 'picomatch';
import type { CodeOwners } from './codeowners-file.ts';

const OPTIONS = { dot: true, nobrace: true, noextglob: true, nonegate: true, windows: false };

/** A function that gives a file's owners from all sections. Unlike the policy's globs, these heed case. */
export function ownersFinder(sections: CodeOwners): (path: string) => string[] {
  const compiled = sections.map((rules) => rules.map((rule) => ({ ...rule, matches: picomatch(rule.globs, OPTIONS) })));
  const known = new Map<string, string[]>();
  return (given) => {
    const path = given.replaceAll('\\', '/').replace(/^\.?\//, '');
    const owners =
      known.get(path) ??
      compiled.flatMap((rules) =>
        rules.some(({ excludes, matches }) => excludes && matches(path))
          ? []
          : (rules.findLast(({ excludes, matches }) => !excludes && matches(path))?.owners ?? []),
      );
    known.set(path, owners);
    return owners;
  };
}
