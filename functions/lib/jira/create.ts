import * as z from 'zod';
import type { Coverage } from '../model/issue.ts';
import { isPermanent, mayConcernOneItem, ServiceError } from '../util/errors.ts';
import type { Halver } from '../util/failures.ts';
import { oneLine } from '../util/text.ts';
import { errorCollectionSchema, explainErrors, type Jira } from './api.ts';
import { inlineProperty } from './dialect.ts';
import { coverageProperties } from './marks.ts';

export const BULK_SIZE = 50;

export interface NewIssue {
  fields: Record<string, unknown>;
  coverage?: Coverage;
}

export type Creation =
  | { outcome: 'created'; id: string; key: string }
  /** `isAlone`: it is known to be this ticket that Jira refuses. */
  | { outcome: 'refused'; error: ServiceError; isAlone: boolean }
  /** `error` says whether it is known not to have happened. */
  | { outcome: 'failed'; error: unknown; callSize: number }
  | { outcome: 'not-sent' };

const answerSchema = z.object({
  issues: z.array(z.object({ id: z.string(), key: z.string() })).default([]),
  errors: z
    .array(
      z.object({
        failedElementNumber: z.int(),
        status: z.int().optional(),
        elementErrors: errorCollectionSchema.optional(),
      }),
    )
    .optional(),
});

function creationsOf({ issues, errors = [] }: z.infer<typeof answerSchema>, count: number): Creation[] {
  const failures = new Map(errors.map((error) => [error.failedElementNumber, error]));
  const successes = [...issues];
  const creations = Array.from({ length: count }, (_, index): Creation | undefined => {
    const failure = failures.get(index);
    const issue = failure ? undefined : successes.shift();
    if (!failure) return issue && { outcome: 'created', ...issue };
    const { status = 400, elementErrors = {} } = failure;
    const error = new ServiceError(`Jira answered ${status}: ${oneLine(explainErrors(elementErrors))}`, {
      status,
      fields: Object.keys(elementErrors.errors ?? {}),
    });
    return error.permanent ? { outcome: 'refused', error, isAlone: true } : { outcome: 'failed', error, callSize: 1 };
  }).filter((creation) => creation !== undefined);
  // Successes carry no position, so they can be matched to requests only if the counts add up and they are in order.
  if (creations.length !== count || successes.length > 0)
    throw new ServiceError(`Jira accounted for ${issues.length + errors.length} of ${count} new tickets.`);
  if (issues.some(({ id }, index) => Number(id) < Number(issues[index - 1]?.id)))
    throw new ServiceError('Jira listed new tickets out of order, so they are looked up by their labels.');
  return creations;
}

async function sendBulk(jira: Jira, issues: NewIssue[]): Promise<Creation[]> {
  const answer = await jira.http({
    method: 'POST',
    path: `${jira.api}/issue/bulk`,
    body: {
      issueUpdates: issues.map(({ fields, coverage }) => ({
        fields,
        properties: (coverage ? coverageProperties(coverage) : []).map((property) => inlineProperty(jira, property)),
      })),
    },
    repeatable: false,
    alsoAccept: 400,
    schema: answerSchema.refine(({ issues: created, errors }) => created.length > 0 || errors !== undefined),
  });
  return creationsOf(answer, issues.length);
}

/**
 * Creates up to 50 issues with one call, and says what became of each. A create is never sent twice, but a request
 * that is refused as a whole is halved until the others get through.
 */
export async function createIssues<T extends NewIssue>(
  jira: Jira,
  issues: T[],
  halve: Halver,
): Promise<(T & Creation)[]> {
  const results = new Map<T, Creation | undefined>();
  let hasFailed = false;
  const refused = await halve(issues, async (some) => {
    if (hasFailed) return;
    try {
      const creations = await sendBulk(jira, some);
      for (const [index, issue] of some.entries()) results.set(issue, creations[index]);
    } catch (error) {
      if (isPermanent(error) && mayConcernOneItem(error)) throw error;
      hasFailed = true;
      for (const issue of some) results.set(issue, { outcome: 'failed', error, callSize: some.length });
    }
  });
  for (const { items, error } of refused)
    for (const issue of items) results.set(issue, { outcome: 'refused', error, isAlone: items.length === 1 });
  return issues.map((issue) => ({ ...issue, ...(results.get(issue) ?? { outcome: 'not-sent' }) }));
}
