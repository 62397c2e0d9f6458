import * as z from 'zod';
import { ServiceError } from '../errors.ts';
import type { Project } from '../finding.ts';
import { timeOf } from '../time.ts';
import type { Polaris } from './api.ts';
import { ISSUES_MEDIA_TYPE, ISSUES_PATH } from './findings.ts';

const historySchema = z.object({
  history: z.array(z.object({ eventType: z.string().optional(), date: z.string().optional() })),
});

async function isDetectedOn(
  polaris: Polaris,
  projectId: string,
  branchId: string | undefined,
  id: string,
): Promise<boolean> {
  try {
    const { history } = await polaris.http({
      method: 'GET',
      path: `${ISSUES_PATH}/${encodeURIComponent(id)}/detection-history`,
      mediaType: ISSUES_MEDIA_TYPE,
      query: { projectId, branchId },
      repeatable: true,
      schema: historySchema,
    });
    const [latest] = history.toSorted((a, b) => (timeOf(b.date) ?? 0) - (timeOf(a.date) ?? 0));
    return latest !== undefined && latest.eventType !== 'ABSENT';
  } catch (error) {
    // The branch has never held it.
    if (error instanceof ServiceError && error.status === 404) return false;
    throw error;
  }
}

/** Whether a finding's detection history has it present on any watched branch. */
export async function isDetected(polaris: Polaris, { id: projectId, branches }: Project, id: string): Promise<boolean> {
  for (const branch of branches.length > 0 ? branches : [undefined])
    if (await isDetectedOn(polaris, projectId, branch?.id, id)) return true;
  return false;
}
