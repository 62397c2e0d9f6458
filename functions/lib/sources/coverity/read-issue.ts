/** What a page of Coverity's issues says. Only an issue's key is required: without it, a list proves nothing. */
import * as z from 'zod';
import { type Finding, type FindingText, type Severity, severityOf } from '../../model/finding.ts';
import { isPresent, unique } from '../../util/lists.ts';
import { asMarkdown } from '../../util/text.ts';
import { timeOf } from '../../util/time.ts';
import { findingIdOf } from './ids.ts';
import { type Reference, toMany, toOne } from './paging.ts';

/** A part that has another shape than expected is left out. */
const optional = <T>(schema: z.ZodType<T>): z.ZodType<T | undefined> => schema.optional().catch(undefined);
const text = optional(z.string().min(1));

const issueSchema = z.object({
  id: z.string(),
  attributes: z.object({ 'issue-key': z.string().min(1), 'finding-key': text, 'sub-tool': text }),
  relationships: optional(
    z.object({
      path: optional(toOne),
      'issue-type': optional(toOne),
      severity: optional(toOne),
      'latest-observed-on-run': optional(toOne),
      'related-taxa': optional(toMany),
      transitions: optional(toMany),
    }),
  ),
});

/** The attributes of the kinds of included resource that are read: paths, issue types, taxa and transitions. */
const attributesSchema = z.object({
  path: optional(z.array(z.string())),
  name: text,
  description: text,
  'local-effect': text,
  'transition-type': text,
  'transition-date': text,
  'branch-id': text,
  'run-id': text,
});
type Attributes = z.infer<typeof attributesSchema>;

export const issuePageSchema = z.object({
  data: z.array(issueSchema),
  included: z.array(z.object({ type: text, id: text, attributes: optional(attributesSchema) })).nullish(),
  meta: z.object({
    total: z.number(),
    complete: z.boolean().nullish(),
    'latest-run-ids': z.array(z.string()).nullish(),
  }),
});
export type IssuePage = z.infer<typeof issuePageSchema>;

export interface Issue extends Pick<
  Finding,
  'id' | 'severity' | 'type' | 'checker' | 'cwes' | 'path' | 'firstDetectedAt'
> {
  /** Coverity's three names for it: for triage, for its events, and for its page. */
  issueKey: string;
  findingKey: string | undefined;
  resourceId: string;
  /** The last run that found it. */
  runId: string | undefined;
  /** The last time that it was opened on its branch, and by which run. */
  opened: { at: number | undefined; runId: string | undefined } | undefined;
  text: FindingText;
}

function severityNamed(name: string | undefined): Severity | undefined {
  return name?.toLowerCase() === 'audit' ? 'informational' : severityOf(name);
}

function datesOf(all: Attributes[], branchId: string): Pick<Issue, 'firstDetectedAt' | 'opened'> {
  const transitions = all.filter((one) => (one['branch-id'] ?? branchId) === branchId);
  const openings = transitions
    .filter((one) => one['transition-type']?.toLowerCase() === 'opened')
    .map((one) => ({ at: timeOf(one['transition-date']), runId: one['run-id'] }))
    .toSorted((a, b) => (a.at ?? 0) - (b.at ?? 0));
  return {
    firstDetectedAt: openings.find(({ at }) => at !== undefined)?.at,
    opened: openings.at(-1),
  };
}

export function issuesIn({ data, included }: IssuePage, branchId: string): Issue[] {
  const resources = new Map(included?.map(({ type, id, attributes }) => [`${type} ${id}`, attributes]));
  const follow = (to: Reference | null | undefined): Attributes | undefined =>
    to ? resources.get(`${to.type} ${to.id}`) : undefined;
  return data.map(({ id, attributes, relationships: related = {} }) => {
    const type = follow(related['issue-type']?.data);
    const severity = related.severity?.data;
    const taxa = related['related-taxa']?.data ?? [];
    return {
      id: findingIdOf(attributes['issue-key']),
      issueKey: attributes['issue-key'],
      findingKey: attributes['finding-key'],
      resourceId: id,
      runId: related['latest-observed-on-run']?.data?.id,
      severity: severityNamed(severity?.id) ?? severityNamed(follow(severity)?.name),
      type: type?.name ?? attributes['sub-tool'],
      checker: attributes['sub-tool'],
      // The ids of other taxonomies are no bare numbers.
      cwes: unique(taxa.filter((taxon) => /^[1-9]\d{0,5}$/.test(taxon.id)).map((taxon) => Number(taxon.id))),
      path: follow(related.path?.data)?.path?.join('/') || undefined,
      text: { typeDescription: type?.description && asMarkdown(type.description), effect: type?.['local-effect'] },
      ...datesOf((related.transitions?.data ?? []).map(follow).filter(isPresent), branchId),
    };
  });
}
