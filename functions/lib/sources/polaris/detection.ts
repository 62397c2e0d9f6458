import * as z from 'zod';
import type { Detection, Finding } from '../../model/finding.ts';
import { branchesOf, type Project } from '../../model/project.ts';
import { ServiceError } from '../../util/errors.ts';
import { timeOf } from '../../util/time.ts';
import type { Polaris } from './api.ts';
import { ISSUES_MEDIA_TYPE, ISSUES_PATH, scopeOf } from './findings.ts';

type Sought = Pick<Finding, 'id' | 'project' | 'branch'>;

const historySchema = z.object({
  history: z.array(z.object({ eventType: z.string().optional(), date: z.string().optional() })),
});

/** When a finding came and went on one branch, oldest first. */
export async function readDetections(polaris: Polaris, finding: Sought): Promise<Detection[]> {
  const { history } = await polaris.http({
    method: 'GET',
    path: `${ISSUES_PATH}/${encodeURIComponent(finding.id)}/detection-history`,
    mediaType: ISSUES_MEDIA_TYPE,
    query: scopeOf(finding),
    repeatable: true,
    schema: historySchema,
  });
  return history
    .toReversed()
    .map(({ eventType, date }): Detection => ({
      event: eventType === 'ABSENT' ? 'gone' : eventType === 'FIRST_DETECTED' ? 'first' : 'back',
      at: timeOf(date),
    }))
    .toSorted((a, b) => (a.at ?? 0) - (b.at ?? 0));
}

async function isDetectedOn(polaris: Polaris, finding: Sought): Promise<boolean> {
  try {
    const latest = (await readDetections(polaris, finding)).at(-1);
    return latest !== undefined && latest.event !== 'gone';
  } catch (error) {
    // The branch has never held it.
    if (error instanceof ServiceError && error.status === 404) return false;
    throw error;
  }
}

/** Whether a finding's detection history has it present on any watched branch. */
export async function isDetected(polaris: Polaris, project: Project, id: string): Promise<boolean> {
  for (const branch of branchesOf(project)) if (await isDetectedOn(polaris, { id, project, branch })) return true;
  return false;
}
