/** Reads every issue that a branch's latest runs found, dismissed or not. What it leaves out counts as fixed. */
import { RetryLater } from '../../util/errors.ts';
import { SECOND_MS } from '../../util/time.ts';
import type { Coverity } from './api.ts';
import { DISMISSED, type IssueFilter, type Listed, type Place, searchIssues } from './issues.ts';
import { isWhole } from './paging.ts';
import type { Issue } from './read-issue.ts';

const MAX_READS = 3;
const LISTS: IssueFilter[] = [
  { status: 'opened' },
  ...DISMISSED.map((triageStatus) => ({ status: 'closed' as const, triageStatus })),
];

export interface Present {
  issues: Map<string, Issue>;
  runIds: Set<string>;
}

type MissingKeys = () => string[] | undefined;

export function keepsChanging({ branch }: Place): RetryLater {
  return new RetryLater(`Coverity's issues on "${branch.name}" changed while they were read.`, 10 * SECOND_MS);
}

/** Returns whether no list can have skipped a wanted issue. */
async function readInto(
  present: Present,
  coverity: Coverity,
  place: Place,
  missingKeys: MissingKeys,
): Promise<boolean> {
  let areWhole = true;
  for (const filter of LISTS) {
    const read: Listed[] = [];
    for await (const listed of searchIssues(coverity, place, filter, missingKeys)) {
      read.push(listed);
      for (const id of listed.runIds) present.runIds.add(id);
      for (const issue of listed.issues) present.issues.set(issue.id, issue);
    }
    if (missingKeys()?.length === 0) return true;
    areWhole &&= read.some(({ isByKey }) => isByKey) || isWhole(read.map(({ page }) => page));
  }
  return areWhole;
}

/**
 * A person's triage can move an issue from one list to another while they are read. So one of the `earlier` issues, given
 * by id with its key, is left out only if a whole read lacks it and a second search for it finds nothing.
 */
export async function readPresent(
  coverity: Coverity,
  place: Place,
  earlier: ReadonlyMap<string, string>,
): Promise<Present> {
  const present: Present = { issues: new Map(), runIds: new Set() };
  async function readUntilWhole(missingKeys: MissingKeys): Promise<void> {
    for (let read = 0; read < MAX_READS; read++) if (await readInto(present, coverity, place, missingKeys)) return;
    throw keepsChanging(place);
  }
  await readUntilWhole(() => undefined);
  const missingKeys = (): string[] => [...earlier].flatMap(([id, key]) => (present.issues.has(id) ? [] : [key]));
  if (missingKeys().length > 0) await readUntilWhole(missingKeys);
  return present;
}
