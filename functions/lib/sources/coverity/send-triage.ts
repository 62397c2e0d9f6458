/** Coverity's one write: the same values for some issues of a project, whatever they hold now. */
import * as z from 'zod';
import type { Project } from '../../model/project.ts';
import { UnknownOutcome } from '../../model/source.ts';
import { ServiceError, wasRefused } from '../../util/errors.ts';
import { ACCEPT, type Coverity } from './api.ts';
import { coverityProjectId } from './ids.ts';
import type { TriageValues } from './triage-values.ts';

const answerSchema = z.object({
  data: z.object({ attributes: z.object({ 'dismissal-status': z.string().nullish() }).nullish() }).nullish(),
  meta: z.object({ succeeded: z.number(), failed: z.number().optional() }).nullish(),
});

export interface Sent {
  /** How many of the issues took the values. It does not say which. */
  succeeded: number;
  /** Whether a dismissal waits for an approver, if the answer tells. */
  isRequest: boolean | undefined;
}

export async function sendTriage(
  coverity: Coverity,
  project: Project,
  issueKeys: string[],
  values: TriageValues,
): Promise<Sent> {
  const attributes = { 'project-id': coverityProjectId(project.id), 'issue-keys': issueKeys, 'triage-values': values };
  const send = (mediaType: string): Promise<z.infer<typeof answerSchema>> =>
    coverity.http({
      method: 'POST',
      path: '/api/triage-command/v1/triage-issues',
      body: { data: { type: 'triage-issues', attributes } },
      mediaType,
      accept: ACCEPT,
      repeatable: false,
      schema: answerSchema,
    });
  try {
    const { data, meta } = await send(coverity.bodyType).catch((error: unknown) => {
      if (!(error instanceof ServiceError) || error.status !== 415) throw error;
      coverity.bodyType = 'application/json';
      return send(coverity.bodyType);
    });
    const approval = data?.attributes?.['dismissal-status'];
    return {
      succeeded: meta?.succeeded ?? issueKeys.length,
      isRequest: approval ? approval === 'REQUESTED' : undefined,
    };
  } catch (error) {
    throw wasRefused(error) ? error : new UnknownOutcome('The call may have been made.', { cause: error });
  }
}
