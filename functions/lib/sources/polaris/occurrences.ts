/** A finding's occurrences, and the code and the guidance that belong to one. */
import * as z from 'zod';
import type { Finding, Guidance, Kind, Occurrence, Snippet } from '../../model/finding.ts';
import { REPORT_IT } from '../../model/source.ts';
import { mapConcurrently } from '../../util/concurrent.ts';
import { SetupError } from '../../util/errors.ts';
import { chunk, pack } from '../../util/lists.ts';
import { filter, is, isIn } from '../../util/rsql.ts';
import { findingsList, readAll, type Polaris } from './api.ts';
import { IDS_PER_READ, ISSUE_ID, MAX_FILTER_LENGTH, NO_SUCH_ID, scopeOf } from './findings.ts';
import { lookup, numberOf, propertySchema, readKind, typeSchema } from './read-finding.ts';

const OCCURRENCES = findingsList('occurrences');

const occurrenceSchema = z.object({ id: z.string(), properties: z.array(propertySchema).nullish() });

/** The connections on which the list of occurrences has been seen to obey a filter on findings. */
const filtersOccurrences = new WeakSet<Polaris>();

export function readOccurrences(polaris: Polaris, finding: Finding): Promise<Occurrence[]> {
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
export async function readKindsAt(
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
  return polaris.http({ method: 'GET', path, mediaType, query: scopeOf(finding), repeatable: false, schema });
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

/** The code around the main event. */
export async function readSnippet(
  polaris: Polaris,
  finding: Finding,
  occurrence: Occurrence,
): Promise<Snippet | undefined> {
  const { events } = await readPart(polaris, finding, occurrence, 'snippet', snippetSchema);
  const main = events?.find((event) => event['event-type'] === 'MAIN');
  // Which of the two parts holds the event's own line is not documented. It may be both.
  const lines = [...new Map([...linesOf(main?.['source-before']), ...linesOf(main?.['source-after'])])];
  if (!main || lines.length === 0) return undefined;
  return { line: main['line-number'] ?? undefined, event: main['event-description'] ?? undefined, lines };
}

const guidanceSchema = z.object({ analysis: z.string(), suggestedFix: z.string().nullish() });

export async function readGuidance(polaris: Polaris, finding: Finding, occurrence: Occurrence): Promise<Guidance> {
  const { analysis, suggestedFix } = await readPart(polaris, finding, occurrence, 'assist', guidanceSchema);
  return { analysis, suggestedFix: suggestedFix ?? undefined };
}
