import * as z from 'zod';
import type { Component, Evidence, Finding, FindingText, Kind, Triage, TriageField } from '../../model/finding.ts';
import { FINDING_ID, severityOf } from '../../model/finding.ts';
import type { Branch, Project } from '../../model/project.ts';
import type { Unreadable } from '../../model/source.ts';
import { isPresent, unique } from '../../util/lists.ts';
import { timeOf } from '../../util/time.ts';
import { findingUrl } from './pages.ts';

/** Where a row was listed, and how much of the row is wanted. */
export interface RowContext {
  baseUrl: string;
  project: Project;
  branch?: Branch;
  /** Given when long texts are wanted. Thousands of findings share a few texts, so this map holds one copy of each. */
  texts?: Map<string, string>;
  propertyKeys: string[];
}

const identified = z.object({ id: z.string().regex(FINDING_ID) });

export function idOf(row: unknown): string | undefined {
  return identified.safeParse(row).data?.id;
}

export const propertySchema = z.object({ key: z.string(), value: z.unknown().optional() });

export const triagePropertySchema = propertySchema.extend({
  author: z.unknown().optional(),
  timestamp: z.string().nullish(),
  _links: z.array(z.object({ rel: z.string().optional() })).nullish(),
});
export type TriageProperty = z.infer<typeof triagePropertySchema>;

export const typeSchema = z
  .object({
    altName: z.string().nullish(),
    _localized: z.object({ name: z.string().nullish(), otherDetails: z.array(propertySchema).nullish() }).nullish(),
  })
  .nullish();

/** Strict about what a write depends on, and lenient about the rest: new keys, tools and severities keep appearing. */
const issueSchema = identified.extend({
  excluded: z.boolean().nullish(),
  firstDetectedOn: z.string().nullish(),
  context: z.object({ toolType: z.string().nullish(), scanMode: z.string().nullish() }).nullish(),
  type: typeSchema,
  occurrenceProperties: z.array(propertySchema),
  triageProperties: z.array(triagePropertySchema).nullish(),
});

type Lookup = (key: string) => string | undefined;

export function lookup(properties: z.infer<typeof propertySchema>[] | null | undefined): Lookup {
  const values = new Map(properties?.map(({ key, value }) => [key, value]));
  return (key) => {
    const value = values.get(key);
    return ['string', 'number', 'boolean'].includes(typeof value) ? String(value).trim() || undefined : undefined;
  };
}

export function numberOf(text: string | undefined): number | undefined {
  return Number.isFinite(Number(text)) ? Number(text) : undefined;
}

const TRIAGE_KEYS: [TriageField, string][] = [
  ['status', 'status'],
  ['owner', 'owner'],
  ['fixBy', 'fix-by'],
];

function statusOf(get: Lookup): Triage['status'] {
  const status = get('status') ?? 'not-dismissed';
  if (status === 'dismissed' || get('is-dismissed') === 'true') return 'dismissed';
  if (status === 'to-be-fixed') return status;
  return status === 'not-dismissed' || status === 'not-reviewed' ? 'not-triaged' : 'other';
}

function readTriage(properties: TriageProperty[]): Triage {
  const get = lookup(properties);
  const find = (key: string): TriageProperty | undefined => properties.find((entry) => entry.key === key);
  const hasAuthor = (entry?: TriageProperty): boolean =>
    isPresent(entry?.author) || entry?._links?.some(({ rel }) => rel === 'author') === true;
  const status = statusOf(get);
  return {
    status,
    statusSetAt: timeOf(find('status')?.timestamp),
    dismissalReason: status === 'dismissed' ? get('dismissal-reason') : undefined,
    owner: get('owner'),
    fixBy: timeOf(get('fix-by')),
    fixBySetAt: timeOf(find('fix-by')?.timestamp),
    comment: get('comment'),
    // A date that cannot be read is still somebody's date.
    touched: TRIAGE_KEYS.filter(([field, key]) => hasAuthor(find(key)) || (field === 'fixBy' && get(key))).map(
      ([field]) => field,
    ),
  };
}

function readComponent(get: Lookup): Component | undefined {
  const name = get('component-name');
  if (!name) return undefined;
  const version = get('component-version-name');
  const upgrade = (size: string): string | undefined => {
    const target = get(`${size}-version-upgrade-guidance-version-name`);
    return target === version ? undefined : target;
  };
  return {
    name,
    version,
    coordinates: get('component-origin-external-id'),
    originId: get('component-origin-id'),
    nearestUpgrade: upgrade('minor') ?? upgrade('major'),
    latestUpgrade: upgrade('major') ?? upgrade('minor'),
  };
}

function readText(own: Lookup, ofType: Lookup, texts: Map<string, string>): FindingText {
  const shared =
    (find: Lookup): Lookup =>
    (key) => {
      const text = find(key);
      if (text !== undefined && !texts.has(text)) texts.set(text, text);
      return text && texts.get(text);
    };
  const [get, typeDetail] = [shared(own), shared(ofType)];
  return {
    effect: get('local-effect'),
    description: get('description'),
    technical: get('technical-description'),
    solution: get('solution'),
    workaround: get('workaround'),
    typeDescription: typeDetail('description'),
    typeRemediation: typeDetail('remediation'),
  };
}

const words = z.string().optional().catch(undefined);
const evidenceSchema = z.object({
  label: z.string(),
  attack: z.object({ segment: words, target: words, payload: words }),
});

/** Entries without an attack only link to stored requests and responses, which may hold session cookies. */
function readEvidence(properties: z.infer<typeof propertySchema>[]): Evidence {
  const entries = properties.flatMap(({ value }): unknown[] => (Array.isArray(value) ? value : []));
  const attacks = entries.flatMap((entry) => evidenceSchema.safeParse(entry).data ?? []);
  return { method: lookup(properties)('method'), attacks: attacks.map(({ label, attack }) => ({ label, ...attack })) };
}

/** Longer values are texts, which have members of their own. */
const MAX_PROPERTY_LENGTH = 200;

/** All properties of all findings would take too much memory, so a list keeps only those that the policy names. */
function readProperties(
  properties: z.infer<typeof propertySchema>[],
  { texts, propertyKeys }: RowContext,
): Finding['properties'] {
  if (!texts && propertyKeys.length === 0) return undefined;
  const get = lookup(properties);
  const all = properties.map(({ key }) => [key.toLowerCase(), get(key) ?? ''] as const);
  return new Map(
    all.filter(
      ([key, value]) => value && (propertyKeys.includes(key) || (texts && value.length <= MAX_PROPERTY_LENGTH)),
    ),
  );
}

export function readKind(type: z.infer<typeof typeSchema>, get: Lookup): Kind {
  return {
    type: type?._localized?.name || type?.altName || undefined,
    checker: get('checker') ?? type?.altName ?? undefined,
    title: get('title'),
    cwes: unique(get('cwe')?.match(/\d+/g)?.map(Number) ?? []),
  };
}

export function readFinding(row: unknown, context: RowContext): Finding | Unreadable {
  const parsed = issueSchema.safeParse(row);
  if (!parsed.success) {
    return {
      id: idOf(row),
      why: `its ${parsed.error.issues[0]?.path.join('.') || 'entry'} is not in the documented form`,
    };
  }
  const issue = parsed.data;
  const get = lookup(issue.occurrenceProperties);
  const tool = issue.context?.toolType?.toLowerCase();
  const component = readComponent(get);
  const location = get('location');
  const triageProperties = issue.triageProperties ?? [];
  return {
    id: issue.id,
    project: context.project,
    branch: context.branch,
    url: findingUrl(context, issue.id),
    scanner: 'Polaris',
    tool,
    scanMode: issue.context?.scanMode ?? undefined,
    // A person's override stands among the triage properties.
    severity: severityOf(lookup(triageProperties)('severity')) ?? severityOf(get('severity')),
    ...readKind(issue.type, get),
    path: tool === 'sast' ? location : undefined,
    line: numberOf(get('line-number')),
    location,
    language: get('language'),
    component,
    vulnerabilities: unique([get('vulnerability-id'), get('linked-vulnerability-id')].filter(isPresent)),
    score: numberOf(get('overall-score')),
    fixAvailable: component && Boolean(component.nearestUpgrade ?? get('vendor-fix-date')),
    firstDetectedAt: timeOf(issue.firstDetectedOn),
    excluded: issue.excluded === true,
    // The values are not documented, so any value counts as exported unless it plainly says otherwise.
    exported: !/^$|fail|error|^not|^none$|^unset$/i.test(lookup(triageProperties)('bts-export-status') ?? ''),
    triage: readTriage(triageProperties),
    properties: readProperties(issue.occurrenceProperties, context),
    text: context.texts && {
      ...readText(get, lookup(issue.type?._localized?.otherDetails), context.texts),
      evidence: tool === 'dast' ? readEvidence(issue.occurrenceProperties) : undefined,
    },
  };
}
