import * as z from 'zod';
import { isPermanent, ServiceError } from '../errors.ts';
import { errorCollectionSchema, explainErrors, type Jira } from './api.ts';
import { inlineProperty } from './dialect.ts';
import { type Coverage, coverageProperties } from './marks.ts';

export const BULK_SIZE = 50;

export interface NewIssue {
  fields: Record<string, unknown>;
  coverage: Coverage;
}

export type Creation =
  | { outcome: 'created'; id: string; key: string }
  | { outcome: 'refused'; why: string }
  /** `error` says whether it is known not to have happened. */
  | { outcome: 'failed'; error: unknown };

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
    const why = explainErrors(failure.elementErrors ?? {});
    const error = new ServiceError(`Jira answered ${failure.status} for one ticket: ${why}`, {
      status: failure.status ?? 400,
    });
    return error.permanent ? { outcome: 'refused', why } : { outcome: 'failed', error };
  }).filter((creation) => creation !== undefined);
  // Successes carry no position, so they can be matched to requests only if the counts add up.
  if (creations.length === count && successes.length === 0) return creations;
  throw new ServiceError(`Jira accounted for ${issues.length + errors.length} of ${count} new tickets.`);
}

/** Creates up to 50 issues with one call, and says what became of each. A create is never sent twice. */
export async function createIssues(jira: Jira, issues: NewIssue[]): Promise<Creation[]> {
  try {
    const answer = await jira.http({
      method: 'POST',
      path: `${jira.api}/issue/bulk`,
      body: {
        issueUpdates: issues.map(({ fields, coverage }) => ({
          fields,
          properties: coverageProperties(coverage).map((property) => inlineProperty(jira, property)),
        })),
      },
      repeatable: false,
      alsoAccept: 400,
      schema: answerSchema.refine(({ issues: created, errors }) => created.length > 0 || errors !== undefined),
    });
    return creationsOf(answer, issues.length);
  } catch (error) {
    if (!isPermanent(error)) return issues.map(() => ({ outcome: 'failed', error }));
    if (issues.length === 1 || (error.status !== 400 && error.status !== 413))
      return issues.map(() => ({ outcome: 'refused', why: error.message }));
    // Jira refused the whole request without naming the culprit: halve it until the others get through.
    const half = Math.ceil(issues.length / 2);
    return [...(await createIssues(jira, issues.slice(0, half))), ...(await createIssues(jira, issues.slice(half)))];
  }
}
