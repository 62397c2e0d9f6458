import { mapConcurrently } from '../lib/concurrent.ts';
import { messageOf, ServiceError } from '../lib/errors.ts';
import type { DependencyPath, Extras } from '../lib/extras.ts';
import type { Finding } from '../lib/finding.ts';
import type { Job } from '../lib/job.ts';
import { isPresent, type NonEmpty, unique } from '../lib/lists.ts';
import { readDetections } from '../lib/polaris/detection.ts';
import { readAtPaths } from '../lib/polaris/findings.ts';
import { readGuidance, readOccurrences, readSnippet } from '../lib/polaris/occurrences.ts';
import { readDependencyPaths } from '../lib/polaris/origins.ts';
import type { Extra } from '../lib/policy/rule.ts';
import { isAboutSecret } from '../lib/ticket/secret.ts';

/** One ticket's findings, most urgent first, and what to add to them. */
export interface Wanted {
  findings: NonEmpty<Finding>;
  include?: readonly Extra[];
}

/** In a group, only the most urgent findings get extras. */
const FINDINGS_WITH_EXTRAS = 3;
/** After this many, a kind of extra is not asked for again for these tickets, so that an outage costs little time. */
const MAX_FAILURES = 3;

type Attempt = <T>(what: string, read: () => Promise<T>) => Promise<T | undefined>;

/** Reads that may fail. Each failure is a warning, and the ticket goes without. */
function attempts(job: Job): Attempt {
  const failures = new Map<string, number>();
  return async (what, read) => {
    if ((failures.get(what) ?? 0) >= MAX_FAILURES) return undefined;
    try {
      job.checkTime(job.policy.polaris.timeout);
      return await read();
    } catch (error) {
      // Polaris has none for this finding.
      const isAbsent = error instanceof ServiceError && error.status === 404;
      if (!isAbsent) failures.set(what, (failures.get(what) ?? 0) + 1);
      job.report({ type: 'warning', project: job.name, message: `A ticket goes without ${what}. ${messageOf(error)}` });
      return undefined;
    }
  };
}

/** The files whose code may be quoted. A secret's neighbours would show it too, so its whole file is ruled out. */
async function quotableFiles({ polaris, project }: Job, findings: Finding[]): Promise<Set<string>> {
  const paths = unique(findings.map(({ path }) => path).filter(isPresent));
  const { findings: found, unreadable } = await readAtPaths(polaris, project, paths);
  if (unreadable.length > 0)
    throw new ServiceError('A finding in one of the files cannot be read, and may be a secret.');
  const neighbours = [...found.values()].flat();
  const withSecret = new Set(neighbours.filter(isAboutSecret).map(({ path }) => path));
  // Only a file that Polaris listed something for is known to have been looked at.
  return new Set(neighbours.flatMap(({ path }) => (path && !withSecret.has(path) ? [path] : [])));
}

function quotes({ finding, include }: { finding: Finding; include: readonly Extra[] }): boolean {
  return (
    finding.path !== undefined && !isAboutSecret(finding) && (include.includes('snippet') || include.includes('assist'))
  );
}

/** Reads the extras of some tickets, and returns a function that gives a finding its own. It never fails. */
export async function readExtras(job: Job, tickets: Wanted[]): Promise<(finding: Finding) => Finding> {
  const { polaris } = job;
  const attempt = attempts(job);
  const wanted = tickets.flatMap(({ findings, include = [] }) =>
    include.length > 0 ? findings.slice(0, FINDINGS_WITH_EXTRAS).map((finding) => ({ finding, include })) : [],
  );
  const quoted = wanted.filter(quotes).map(({ finding }) => finding);
  const quotable = quoted.length > 0 ? await attempt('code and guidance', () => quotableFiles(job, quoted)) : undefined;
  const paths = new Map<string, Promise<DependencyPath[] | undefined>>();

  function pathsOf(finding: Finding, originId: string): Promise<DependencyPath[] | undefined> {
    const key = `${originId} ${finding.branch?.id}`;
    const read = paths.get(key) ?? attempt('dependencyPath', () => readDependencyPaths(polaris, finding, originId));
    paths.set(key, read);
    return read;
  }

  async function extrasOf({ finding, include }: (typeof wanted)[number]): Promise<Extras> {
    const ifIncluded = <T>(extra: Extra, read: () => Promise<T>): Promise<T | undefined> | undefined =>
      include.includes(extra) ? attempt(extra, read) : undefined;
    const mayQuote = quotes({ finding, include }) && quotable?.has(finding.path ?? '');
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
