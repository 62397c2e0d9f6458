import * as z from 'zod';
import type { Change } from '../../model/change.ts';
import { mayConcernOneItem } from '../../util/errors.ts';
import type { Polaris } from './api.ts';

const settingsSchema = z.object({
  approval_required: z.object({ issues: z.array(z.string()).nullish() }).nullish(),
});

/** The name of a change in the settings of an approval workflow, if one can hold it. */
export function approvalName(change: Change): string | undefined {
  if (change.kind === 'dismiss') return `dismissed-${change.reason}`;
  if (change.kind === 'fixBy') return 'fix-by';
  return change.kind === 'status' ? 'to-be-fixed' : undefined;
}

/** False only if the project's settings say that this change needs no approval. Not every token may read them. */
export async function mayNeedApproval(polaris: Polaris, projectId: string, change: Change): Promise<boolean> {
  try {
    const { approval_required: required } = await polaris.http({
      method: 'GET',
      path: '/api/findings/triage-workflow-settings/project',
      mediaType: 'application/vnd.polaris.findings.triage-workflow-settings-1+json',
      query: { id: projectId },
      repeatable: true,
      schema: settingsSchema,
    });
    return required?.issues?.includes(approvalName(change) ?? '') ?? true;
  } catch (error) {
    if (!mayConcernOneItem(error)) throw error;
    return true;
  }
}
