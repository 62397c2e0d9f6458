/** Keeps each project's CODEOWNERS file, and gives findings the owners of their files. */

import type { FindingPerBranch } from '../model/finding.ts';
import { normalName, type Project } from '../model/project.ts';
import { isInRepository } from '../model/result.ts';
import { ownersFinder, readCodeOwners } from '../policy/code-owners.ts';
import type { Policy } from '../policy/schema.ts';
import { conditionsIn } from '../policy/when.ts';
import { RetryLater } from '../util/errors.ts';
import { mapNonEmpty } from '../util/lists.ts';
import { plural, shortHash } from '../util/text.ts';
import { SECOND_MS } from '../util/time.ts';
import type { Job } from './job.ts';
import type { Runtime } from './runtime.ts';

/** By name, as the upload token is, so one file serves a project's findings from every source. */
function keyOf({ application, name }: Project): string {
  return shortHash([normalName(application.name), normalName(name)], 24);
}

export function usesCodeOwners(policy: Policy): boolean {
  return conditionsIn(policy).some(({ codeOwner }) => codeOwner);
}

export interface SentCodeOwners {
  content: string;
  /** By default the project's default branch. */
  branch?: string;
  /** The file's path or its repository's address, which tells the dialect. */
  place?: string;
}

/** Stores the file unless it is the one that the ledger has, and returns warnings. */
export async function saveCodeOwners(
  { ledger, policy }: Pick<Runtime, 'ledger' | 'policy'>,
  project: Project,
  { content, branch, place }: SentCodeOwners,
): Promise<string[]> {
  if (!usesCodeOwners(policy)) return ['CODEOWNERS was not kept, as no rule or route has a "codeOwner".'];
  if (branch !== undefined && branch !== project.branches[0]?.name)
    return ['CODEOWNERS was not kept, as only that of the default branch counts.'];
  const { sections, skippedLines } = readCodeOwners(content, place);
  // CI sends an empty text for a file that it did not find, which is no evidence that nobody owns anything.
  if (sections.length === 0) return ['CODEOWNERS has no line that can be read, so the last one stays in use.'];
  const key = keyOf(project);
  const hash = shortHash([JSON.stringify(sections)], 16);
  const files = ledger.of(key).codeOwnerFiles;
  const stored = await ledger.codeOwners.get(key);
  if (stored?.value.hash !== hash) {
    const file = await files.put(sections);
    const isSaved = await ledger.codeOwners.swap(key, { hash, file }, stored?.rev);
    await files.delete([isSaved ? stored?.value.file : file]);
  }
  const first = skippedLines.slice(0, 10).join(', ');
  return skippedLines.length > 0
    ? [
        `${plural(skippedLines.length, 'line')} of CODEOWNERS cannot be read and ${skippedLines.length > 1 ? 'are' : 'is'} left out: ${first}.`,
      ]
    : [];
}

/** A finding's owners stay unknown if it has no file in the repository, or its project has sent no CODEOWNERS. */
export async function withCodeOwners(
  { ledger, policy, project }: Job,
  findings: FindingPerBranch[],
): Promise<FindingPerBranch[]> {
  if (findings.length === 0 || !usesCodeOwners(policy)) return findings;
  const key = keyOf(project);
  const stored = await ledger.codeOwners.get(key);
  if (!stored) return findings;
  const sections = await ledger.of(key).codeOwnerFiles.get(stored.value.file);
  if (!sections) throw new RetryLater("The project's CODEOWNERS is being replaced.", SECOND_MS);
  const ownersOf = ownersFinder(sections);
  return findings.map((perBranch) =>
    mapNonEmpty(perBranch, (finding) =>
      finding.path && isInRepository(finding.path) ? { ...finding, codeOwners: ownersOf(finding.path) } : finding,
    ),
  );
}
