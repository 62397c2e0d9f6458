import { isAboutSecret, type DependencyPath, type Extra, type Extras, type Finding } from '../../model/finding.ts';
import { isLicenceId } from '../../model/licence.ts';
import type { WantedExtras } from '../../model/source.ts';
import { mapConcurrently } from '../../util/concurrent.ts';
import { groupBy, unique } from '../../util/lists.ts';
import { optionalReads } from '../shared/optional-reads.ts';
import type { PolarisContext } from './api.ts';
import { readDetections } from './detection.ts';
import { readGuidance, readKindsAt, readOccurrences, readSnippet } from './occurrences.ts';
import { readDependencyPaths } from './origins.ts';

/** In a group, only the most urgent findings get extras. */
const FINDINGS_WITH_EXTRAS = 3;

/** The findings whose code may be quoted. A secret's neighbours would show it too, so its whole file is ruled out. */
async function quotableOf({ polaris }: PolarisContext, findings: Finding[]): Promise<Set<Finding>> {
  const quotable = new Set<Finding>();
  for (const onBranch of groupBy(findings, ({ branch }) => branch?.id).values()) {
    const kinds = await readKindsAt(polaris, onBranch[0], unique(onBranch.flatMap(({ path }) => path ?? [])));
    const byPath = groupBy(kinds, ({ path }) => path);
    // Only a file that Polaris listed something for is known to have been looked at.
    for (const finding of onBranch) if (byPath.get(finding.path)?.some(isAboutSecret) === false) quotable.add(finding);
  }
  return quotable;
}

function quotes({ finding, include }: WantedExtras): boolean {
  return (
    finding.path !== undefined && !isAboutSecret(finding) && (include.includes('snippet') || include.includes('assist'))
  );
}

export async function readExtras(
  context: PolarisContext,
  tickets: WantedExtras[][],
): Promise<(finding: Finding) => Finding> {
  const { polaris } = context;
  const attempt = optionalReads(context, polaris.timeout);
  const wanted = tickets.flatMap((own) =>
    own.filter(({ finding, include }) => include.length > 0 && !isLicenceId(finding.id)).slice(0, FINDINGS_WITH_EXTRAS),
  );
  const quoted = wanted.filter(quotes).map(({ finding }) => finding);
  const quotable =
    quoted.length > 0 ? await attempt('code and guidance', () => quotableOf(context, quoted)) : undefined;
  const paths = new Map<string, Promise<DependencyPath[] | undefined>>();

  function pathsOf(finding: Finding, originId: string): Promise<DependencyPath[] | undefined> {
    const key = `${originId} ${finding.branch?.id}`;
    const read = paths.get(key) ?? attempt('dependencyPath', () => readDependencyPaths(polaris, finding, originId));
    paths.set(key, read);
    return read;
  }

  async function extrasOf({ finding, include }: WantedExtras): Promise<Extras> {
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
      context.polaris.concurrency,
      async (one) => [one.finding.id, await extrasOf(one)] as const,
    ),
  );
  return (finding) => (byId.has(finding.id) ? { ...finding, extras: byId.get(finding.id) } : finding);
}
