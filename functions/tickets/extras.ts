import { mapConcurrently } from '../lib/concurrent.ts';
import { messageOf, ServiceError } from '../lib/errors.ts';
import type { DependencyPath, Extras } from '../lib/extras.ts';
import type { Finding } from '../lib/finding.ts';
import type { Job } from '../lib/job.ts';
import { groupBy, unique } from '../lib/lists.ts';
import { readDetections } from '../lib/polaris/detection.ts';
import { readGuidance, readKindsAt, readOccurrences, readSnippet } from '../lib/polaris/occurrences.ts';
import { readDependencyPaths } from '../lib/polaris/origins.ts';
import type { Extra } from '../lib/policy/rule.ts';
import { isAboutSecret } from '../lib/ticket/secret.ts';

/** A finding, and what its own rules and routes add to it. */
export interface Wanted {
  finding: Finding;
  include: readonly Extra[];
}

/** In a group, only the most urgent findings get extras. */
const FINDINGS_WITH_EXTRAS = 3;
/** After this many in a row, a kind of extra is not asked for again for these tickets, so that an outage costs little time. */
const MAX_FAILURES = 3;

type Attempt = <T>(what: string, read: () => Promise<T>) => Promise<T | undefined>;

/** Reads that may fail. Each failure is a warning, and the ticket goes without. */
function attempts(job: Job): Attempt {
  const failures = new Map<string, number>();
  return async (what, read) => {
    if ((failures.get(what) ?? 0) >= MAX_FAILURES) return undefined;
    try {
      job.checkTime(job.policy.polaris.timeout);
      const result = await read();
      failures.delete(what);
      return result;
    } catch (error) {
      // Polaris has none for this finding.
      const isAbsent = error instanceof ServiceError && error.status === 404;
      if (!isAbsent) failures.set(what, (failures.get(what) ?? 0) + 1);
      const who = (failures.get(what) ?? 0) >= MAX_FAILURES ? 'Further tickets go' : 'A ticket goes';
      job.report({ type: 'warning', project: job.name, message: `${who} without ${what}. ${messageOf(error)}` });
      return undefined;
    }
  };
}

/** The findings whose code may be quoted. A secret's neighbours would show it too, so its whole file is ruled out. */
async function quotableOf({ polaris }: Job, findings: Finding[]): Promise<Set<Finding>> {
  const quotable = new Set<Finding>();
  for (const onBranch of groupBy(findings, ({ branch }) => branch?.id).values()) {
    const kinds = await readKindsAt(polaris, onBranch[0], unique(onBranch.flatMap(({ path }) => path ?? [])));
    const byPath = groupBy(kinds, ({ path }) => path);
    // Only a file that Polaris listed something for is known to have been looked at.
    for (const finding of onBranch) if (byPath.get(finding.path)?.some(isAboutSecret) === false) quotable.add(finding);
  }
  return quotable;
}

function quotes({ finding, include }: Wanted): boolean {
  return (
    finding.path !== undefined && !isAboutSecret(finding) && (include.includes('snippet') || include.includes('assist'))
  );
}

/** Reads the extras of some tickets' findings, given most urgent first, and returns a function that gives a finding its own. It never fails. */
export async function readExtras(job: Job, tickets: Wanted[][]): Promise<(finding: Finding) => Finding> {
  const { polaris } = job;
  const attempt = attempts(job);
  const wanted = tickets.flatMap((own) =>
    own.filter(({ include }) => include.length > 0).slice(0, FINDINGS_WITH_EXTRAS),
  );
  const quoted = wanted.filter(quotes).map(({ finding }) => finding);
  const quotable = quoted.length > 0 ? await attempt('code and guidance', () => quotableOf(job, quoted)) : undefined;
  const paths = new Map<string, Promise<DependencyPath[] | undefined>>();

  function pathsOf(finding: Finding, originId: string): Promise<DependencyPath[] | undefined> {
    const key = `${originId} ${finding.branch?.id}`;
    const read = paths.get(key) ?? attempt('dependencyPath', () => readDependencyPaths(polaris, finding, originId));
    paths.set(key, read);
    return read;
  }

  async function extrasOf({ finding, include }: Wanted): Promise<Extras> {
    const ifIncluded = <T>(extra: Extra, read: () => Promise<T>): Promise<T | undefined> | undefined =>
      include.includes(extra) ? attempt(extra, read) : undefined;
    const mayQuote = quotable?.has(finding);
    const occurrences =
      mayQuote || include.includes('occurrences')
        ? await attempt('occurrences', () => readOccurrences(polaris, finding))
        : undefined;
    const inFile = mayQuote ? occurrences?.filter(({ location }) => location === finding.path) : [];
    const main = inFile?.find(({ line }) => line === finding.line) ?? inFile?.[0];
    const originId = finding.component?.originId;
    return {
      occurrences: include.includes('occurrences') ? occurrences : undefined,
      evidence: include.includes('evidence') ? finding.text?.evidence : undefined,
      snippet: main && (await ifIncluded('snippet', () => readSnippet(polaris, finding, main))),
      dependencyPath: originId && include.includes('dependencyPath') ? await pathsOf(finding, originId) : undefined,
      history: await ifIncluded('history', () => readDetections(polaris, finding)),
      assist: main && (await ifIncluded('assist', () => readGuidance(polaris, finding, main))),
    };
  }

  const byId = new Map(
    await mapConcurrently(
      wanted,
      job.policy.polaris.concurrency,
      async (one) => [one.finding.id, await extrasOf(one)] as const,
    ),
  );
  return (finding) => (byId.has(finding.id) ? { ...finding, extras: byId.get(finding.id) } : finding);
}
