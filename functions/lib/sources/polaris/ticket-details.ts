/** What Polaris adds to a ticket beyond its findings: occurrences, code, guidance, and a link to the repository. */

import * as z from 'zod';
import {
  type DependencyPath,
  type Extra,
  type Extras,
  type Finding,
  type Guidance,
  isAboutSecret,
  type Kind,
  type Occurrence,
  type Snippet,
} from '../../model/finding.ts';
import { isLicenceId } from '../../model/licence.ts';
import { repositoryUrl } from '../../model/repository.ts';
import { REPORT_IT, type SourceContext, type WantedExtras } from '../../model/source.ts';
import { createCache } from '../../util/cache.ts';
import { messageOf, SetupError } from '../../util/errors.ts';
import { chunk, groupBy, mapConcurrently, pack, unique } from '../../util/lists.ts';
import { filter, is, isIn } from '../../util/rsql.ts';
import { HOUR_MS } from '../../util/time.ts';
import { optionalReads } from '../shared/optional-reads.ts';
import { findingsList, pageSchema, type Polaris, type PolarisContext, readAll } from './api.ts';
import { IDS_PER_READ, ISSUE_ID, MAX_FILTER_LENGTH, NO_SUCH_ID, scopeOf } from './findings.ts';
import { readDetections } from './history.ts';
import { lookup, numberOf, propertySchema, readKind, typeSchema } from './read-finding.ts';

const OCCURRENCES = findingsList('occurrences');

const occurrenceSchema = z.object({ id: z.string(), properties: z.array(propertySchema).nullish() });

/** The connections on which the list of occurrences has been seen to obey a filter on findings. */
const filtersOccurrences = new WeakSet<Polaris>();

function readOccurrences(polaris: Polaris, finding: Finding): Promise<Occurrence[]> {
  return readAll(polaris, {
    ...OCCURRENCES,
    query: { ...scopeOf(finding), _filter: filter(is(ISSUE_ID, finding.id)), _includeProperties: true },
    read(row) {
      const { id, properties } = occurrenceSchema.parse(row);
      const get = lookup(properties);
      return { id, location: get('location'), line: numberOf(get('line-number')) };
    },
  });
}

/** The ids of the occurrences of some findings, for a tenant whose triage call selects by those. */
export async function listOccurrenceIds(
  polaris: Polaris,
  scope: { projectId: string; branchId?: string },
  findingIds: string[],
): Promise<string[]> {
  const list = (ids: string[]): Promise<string[]> =>
    readAll(polaris, {
      ...OCCURRENCES,
      query: { ...scope, _filter: filter(isIn(ISSUE_ID, ids)) },
      read: (row) => occurrenceSchema.parse(row).id,
    });
  const ids = (await mapConcurrently(chunk(findingIds, IDS_PER_READ), 1, list)).flat();
  // A row does not name its finding, so an ignored filter would have the whole project triaged.
  if (ids.length > 0 && !filtersOccurrences.has(polaris)) {
    if ((await list([NO_SUCH_ID])).length > 0)
      throw new SetupError(
        `Polaris ignores ${ISSUE_ID} in its list of occurrences, so it cannot be told which of them to triage. ${REPORT_IT}`,
      );
    filtersOccurrences.add(polaris);
  }
  return ids;
}

const kindSchema = z.object({ properties: z.array(propertySchema), type: typeSchema });

/** What was found in some files of a branch. It goes by occurrence, since a finding's row names only one of its files. */
async function readKindsAt(
  polaris: Polaris,
  scope: Pick<Finding, 'project' | 'branch'>,
  paths: string[],
): Promise<(Kind & { path?: string })[]> {
  // An address spends up to three characters on a byte.
  const lists = await mapConcurrently(pack(paths, Infinity, MAX_FILTER_LENGTH / 3), 1, (some) =>
    readAll(polaris, {
      ...OCCURRENCES,
      query: {
        ...scopeOf(scope),
        _filter: filter(isIn('occurrence:location', some)),
        _includeProperties: true,
        _includeType: true,
      },
      read(row) {
        const { properties, type } = kindSchema.parse(row);
        const get = lookup(properties);
        return { ...readKind(type, get), path: get('location') };
      },
    }),
  );
  return lists.flat();
}

/** Never retried: a ticket must not wait for an optional part, and guidance is generated anew for each request. */
function readPart<T>(
  polaris: Polaris,
  finding: Finding,
  { id }: Occurrence,
  part: string,
  schema: z.ZodType<T>,
): Promise<T> {
  const { path, mediaType } = findingsList('occurrences', `occurrences/${encodeURIComponent(id)}/${part}`);
  return polaris.http({ path, mediaType, query: scopeOf(finding), repeatable: false, schema });
}

const sourceSchema = z.object({ 'start-line': z.int().optional(), 'source-code': z.string().optional() }).nullish();
const snippetSchema = z.object({
  events: z
    .array(
      z.object({
        'event-type': z.string().nullish(),
        'event-description': z.string().nullish(),
        'line-number': z.int().nullish(),
        'source-before': sourceSchema,
        'source-after': sourceSchema,
      }),
    )
    .nullish(),
});

function linesOf(source: z.infer<typeof sourceSchema>): Snippet['lines'] {
  const { 'start-line': start, 'source-code': code } = source ?? {};
  if (start === undefined || !code) return [];
  return code
    .replace(/\r?\n$/, '')
    .split(/\r?\n/)
    .map((text, index) => [start + index, text]);
}

async function readSnippet(polaris: Polaris, finding: Finding, occurrence: Occurrence): Promise<Snippet | undefined> {
  const { events } = await readPart(polaris, finding, occurrence, 'snippet', snippetSchema);
  const main = events?.find((event) => event['event-type'] === 'MAIN');
  // Which of the two parts holds the event's own line is not documented. It may be both.
  const lines = [...new Map([...linesOf(main?.['source-before']), ...linesOf(main?.['source-after'])])];
  if (!main || lines.length === 0) return undefined;
  return { line: main['line-number'] ?? undefined, event: main['event-description'] ?? undefined, lines };
}

const guidanceSchema = z.object({ analysis: z.string(), suggestedFix: z.string().nullish() });

async function readGuidance(polaris: Polaris, finding: Finding, occurrence: Occurrence): Promise<Guidance> {
  const { analysis, suggestedFix } = await readPart(polaris, finding, occurrence, 'assist', guidanceSchema);
  return { analysis, suggestedFix: suggestedFix ?? undefined };
}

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
async function readPage(polaris: Polaris, context: SourceContext, _filter: string | undefined): Promise<Page> {
  try {
    const { _items, _collection } = await polaris.http({
      path: '/api/integrations/repos',
      mediaType: 'application/vnd.polaris.integrations.repos.repo-list-1+json;charset=UTF-8',
      query: { _limit: PAGE_SIZE, _filter },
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
    const read = (query?: string): Promise<Page> => cached(query ?? '', () => readPage(polaris, context, query));
    const first = await read();
    return (first.hasMore && !first.byProject.has(id) ? await read(`projectId=in=(${id})`) : first).byProject.get(id);
  };
}
