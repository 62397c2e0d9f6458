/** What Polaris adds to a ticket beyond its findings: the extras, and a link to the repository. */

import * as z from 'zod';
import { isAboutSecret, type DependencyPath, type Extra, type Extras, type Finding } from '../../model/finding.ts';
import { isLicenceId } from '../../model/licence.ts';
import { repositoryUrl } from '../../model/repository.ts';
import type { SourceContext, WantedExtras } from '../../model/source.ts';
import { createCache } from '../../util/cache.ts';
import { mapConcurrently } from '../../util/concurrent.ts';
import { messageOf } from '../../util/errors.ts';
import { groupBy, unique } from '../../util/lists.ts';
import { HOUR_MS } from '../../util/time.ts';
import { optionalReads } from '../shared/optional-reads.ts';
import { findingsList, pageSchema, readAll, type Polaris, type PolarisContext } from './api.ts';
import { scopeOf } from './findings.ts';
import { readDetections } from './history.ts';
import { readGuidance, readKindsAt, readOccurrences, readSnippet } from './occurrences.ts';

const matchSchema = z.object({
  matchType: z.string(),
  externalIds: z.array(z.string()).nullish(),
  fileUri: z.string().nullish(),
});

/** The ways by which one package got into a finding's branch. */
function readDependencyPaths(polaris: Polaris, finding: Finding, originId: string): Promise<DependencyPath[]> {
  return readAll(polaris, {
    ...findingsList('component-origins', `component-origins/${encodeURIComponent(originId)}/matches`),
    query: scopeOf(finding),
    read(row): DependencyPath {
      const { matchType, externalIds, fileUri } = matchSchema.parse(row);
      if (fileUri) return { kind: 'file', steps: [fileUri.replace(/^file:\/+/, '')] };
      return { kind: matchType === 'FILE_DEPENDENCY_DIRECT' ? 'direct' : 'transitive', steps: externalIds ?? [] };
    },
  });
}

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
  const cachedPaths = createCache<DependencyPath[] | undefined>(Infinity, polaris.now);
  const pathsOf = (finding: Finding, originId: string): Promise<DependencyPath[] | undefined> =>
    cachedPaths(`${originId} ${finding.branch?.id}`, () =>
      attempt('dependencyPath', () => readDependencyPaths(polaris, finding, originId)),
    );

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
    await mapConcurrently(wanted, polaris.concurrency, async (one) => [one.finding.id, await extrasOf(one)] as const),
  );
  return (finding) => (byId.has(finding.id) ? { ...finding, extras: byId.get(finding.id) } : finding);
}

const PAGE_SIZE = 100;

const rowSchema = z.object({ projectId: z.string(), repositoryUrl: z.string(), scmProvider: z.string().nullish() });

interface Page {
  byProject: Map<string, string | undefined>;
  hasMore: boolean;
}

function addressOf(row: z.infer<typeof rowSchema>): string | undefined {
  const url = repositoryUrl(row.repositoryUrl);
  return url && /^gitlab/i.test(row.scmProvider ?? '') ? `${url}/-` : url;
}

/** A failure gives a warning and an empty page, which is cached so that each ticket does not repeat the failure. */
async function readPage(polaris: Polaris, context: SourceContext, filter: string | undefined): Promise<Page> {
  try {
    const { _items, _collection } = await polaris.http({
      method: 'GET',
      path: '/api/integrations/repos',
      mediaType: 'application/vnd.polaris.integrations.repos.repo-list-1+json;charset=UTF-8',
      query: { _limit: PAGE_SIZE, _filter: filter },
      // A link is not worth keeping tickets waiting for further tries.
      repeatable: false,
      schema: pageSchema,
    });
    const items = _items ?? [];
    const rows = items.flatMap((item) => rowSchema.safeParse(item).data ?? []);
    const total = _collection?.itemCount;
    return {
      byProject: new Map(rows.map((row) => [row.projectId, addressOf(row)])),
      hasMore: total === undefined ? items.length >= PAGE_SIZE : total > items.length,
    };
  } catch (error) {
    context.warn(`Tickets go without a link to the code for an hour, unless "repository" is set. ${messageOf(error)}`);
    return { byProject: new Map(), hasMore: false };
  }
}

/** One page serves all projects for an hour. Only a project that a longer list may hide is asked about by itself. */
export function repositoryReader(polaris: Polaris): (context: SourceContext) => Promise<string | undefined> {
  const cached = createCache<Page>(HOUR_MS, polaris.now);
  return async (context) => {
    const { id } = context.project;
    const read = (filter?: string): Promise<Page> => cached(filter ?? '', () => readPage(polaris, context, filter));
    const first = await read();
    return (first.hasMore && !first.byProject.has(id) ? await read(`projectId=in=(${id})`) : first).byProject.get(id);
  };
}
