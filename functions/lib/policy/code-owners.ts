/** Reads a CODEOWNERS file in GitHub's dialect or GitLab's, and finds the owners of a path in it. */
import picomatch from 'picomatch';
import * as z from 'zod';

const ownerRuleSchema = z.object({
  /** Relative to the repository's root. */
  globs: z.array(z.string()),
  owners: z.array(z.string()),
  /** The matching files get no owner from this section, even if a later rule matches them. */
  excludes: z.boolean().optional(),
});

/** In each section, the last rule that matches a file gives its owners. A file without headings is one section. */
export const codeOwnersSchema = z.array(z.array(ownerRuleSchema));
export type CodeOwners = z.infer<typeof codeOwnersSchema>;

/** GitHub's own limit. */
export const MAX_CODEOWNERS_BYTES = 3_000_000;
/** Matching takes far longer with each wildcard in one name. */
const MAX_WILDCARDS = 8;
const MAX_PATTERN_LENGTH = 500;

const HEADING = /^\^?\[([^\]]+)\](?:\[\d+\])?(?=\s|$)(.*)$/;
const OWNER = /^(@@?[\w.-]+(\/[\w.-]+)*|[^@\s]+@[^@\s]+)$/;

export interface ReadCodeOwners {
  sections: CodeOwners;
  /** The numbers of the lines that were left out, as the vendors leave them out. */
  skippedLines: number[];
}

/** A pattern as globs from the root. */
function globsOf(pattern: string, isGitLab: boolean): string[] {
  // GitHub has no character ranges.
  const special = isGitLab ? /[(){}|+!@"]/g : /[(){}|+!@"[\]]/g;
  const plain = pattern.replace(/\\([ #])/g, '$1').replace(special, '\\$&');
  const isFromRoot = plain.startsWith('/') || (!isGitLab && /\/./.test(plain));
  const glob = (isFromRoot ? '' : '**/') + plain.replace(/^\//, '');
  if (plain.endsWith('/')) return [`${glob}**`];
  // On GitHub a name also stands for the folder of that name, but `docs/*` stops at one level.
  return isGitLab || glob.endsWith('/*') ? [glob] : [glob, `${glob}/**`];
}

/** Only GitLab has headings and exclusions. Without either, `place` decides: the file's path or its repository's address. */
export function readCodeOwners(content: string, place = ''): ReadCodeOwners {
  const lines = content
    .replace(/^\uFEFF/, '')
    .split(/\r\n?|\n/)
    .map((line) => line.trim());
  const isGitLab =
    /gitlab/i.test(place) ||
    (!/github/i.test(place) && lines.some((line) => HEADING.test(line) || line.startsWith('!')));
  const sections = new Map<string, CodeOwners[number]>();
  const skippedLines: number[] = [];
  let section: { name: string; owners: string[] } = { name: '', owners: [] };

  for (const [index, line] of lines.entries()) {
    if (line === '' || line.startsWith('#')) continue;
    const [, name, defaults = ''] = (isGitLab && HEADING.exec(line)) || [];
    if (name) {
      section = { name: name.trim().toLowerCase(), owners: defaults.split(/\s+/).filter((word) => OWNER.test(word)) };
      continue;
    }
    const [first = '', ...rest] = line.split(/(?<!\\)\s+/);
    const comment = rest.findIndex((word) => word.startsWith('#'));
    // On GitLab, owners count even after a `#`.
    const words = isGitLab || comment < 0 ? rest : rest.slice(0, comment);
    const owners = words.filter((word) => OWNER.test(word));
    const excludes = first.startsWith('!');
    const pattern = first.slice(Number(excludes));
    const isTooHard = pattern.length > MAX_PATTERN_LENGTH || (pattern.match(/\*+/g)?.length ?? 0) > MAX_WILDCARDS;
    if (!pattern || isTooHard || (!isGitLab && (excludes || owners.length < words.length))) {
      skippedLines.push(index + 1);
      continue;
    }
    const rules = sections.get(section.name) ?? [];
    sections.set(section.name, rules);
    rules.push({
      globs: globsOf(pattern, isGitLab),
      owners: owners.length > 0 ? owners : section.owners,
      ...(excludes && { excludes }),
    });
  }
  return { sections: [...sections.values()], skippedLines };
}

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
