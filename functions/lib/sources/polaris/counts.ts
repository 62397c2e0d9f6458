/** Polaris's own counts, for a project's default branch. */
import * as z from 'zod';
import { severityOf, type FixByStatus } from '../../model/finding.ts';
import type { Project } from '../../model/project.ts';
import type { Count, ScanCount } from '../../model/source.ts';
import { ServiceError } from '../../util/errors.ts';
import { filter, is } from '../../util/rsql.ts';
import { timeOf } from '../../util/time.ts';
import { findingsList, readAll, type Polaris } from './api.ts';
import { ISSUES, scopeOf } from './findings.ts';
import { lookup, propertySchema } from './read-finding.ts';

const countSchema = z.object({
  group: z.array(propertySchema),
  count: z.int(),
  averageAgeInDays: z.number().nullish(),
});

/** By severity and triage status. Polaris cannot group by fix-by status, so each is a call of its own. */
export function readCounts(polaris: Polaris, project: Project, status?: FixByStatus): Promise<Count[]> {
  return readAll(polaris, {
    ...findingsList('issues', 'issues/_actions/count'),
    query: {
      ...scopeOf({ project, branch: project.branches[0] }),
      _filter: status && filter(is('derived:fix-by-status', status)),
      _group: 'occurrence:severity,triage:status',
      _includeAverageAge: status ? undefined : true,
    },
    read(row) {
      const { group, count, averageAgeInDays } = countSchema.safeParse(row).data ?? {};
      if (count === undefined) throw new ServiceError('Polaris gave its counts in a form that cannot be read.');
      const get = lookup(group);
      return {
        severity: severityOf(get('occurrence:severity')),
        isDismissed: get('triage:status') === 'dismissed',
        count,
        averageAgeDays: averageAgeInDays ?? undefined,
      };
    },
  });
}

const overTimeSchema = z.object({
  issuesOverTime: z.array(
    z.object({
      detectedCount: z.int().nullish(),
      date: z.string().nullish(),
      toolType: z.string().nullish(),
      toolId: z.string().nullish(),
    }),
  ),
});

/** From the first scan on: a tool's findings stand until its next scan, however long ago its last one was. */
export async function readScanCounts(polaris: Polaris, project: Project): Promise<ScanCount[]> {
  const { issuesOverTime } = await polaris.http({
    path: `${ISSUES.path}/_actions/count-over-time`,
    mediaType: ISSUES.mediaType,
    query: scopeOf({ project, branch: project.branches[0] }),
    schema: overTimeSchema,
  });
  return issuesOverTime.flatMap(({ detectedCount, date, toolType, toolId }) => {
    const at = timeOf(date);
    return at === undefined
      ? []
      : [{ at, tool: toolType?.toLowerCase(), toolId: toolId ?? undefined, count: detectedCount ?? 0 }];
  });
}
