import * as z from 'zod';
import type { Issue } from './polaris/issues.ts';
import type { Project } from './polaris/project.ts';

const propertySchema = z.object({ key: z.string(), value: z.unknown() });
const savedIssueSchema = z.object({
  id: z.string(),
  type: z.unknown().optional(),
  context: z.object({ toolType: z.string() }).optional(),
  occurrenceProperties: z.array(propertySchema),
  triageProperties: z
    .array(z.object({ key: z.string(), value: z.union([z.string(), z.boolean(), z.null()]) }))
    .optional(),
  firstDetectedOn: z.string().optional(),
  excluded: z.boolean().optional(),
});

/** An answer of `GET /api/findings/issues`, or its `_items` alone. */
export const savedListSchema = z.union([
  z.array(z.unknown()),
  z.object({ _items: z.array(z.unknown()) }).transform((page) => page._items),
]);

/** Gives a project one scan for each tool in a saved list. An entry that is malformed is served as it is. */
export function scanSavedFindings(project: Project, entries: unknown[]): void {
  const scans = { SAST: new Array<Issue>(), SCA: new Array<Issue>(), DAST: new Array<Issue>() };
  for (const [index, entry] of entries.entries()) {
    const saved = savedIssueSchema.safeParse(entry).data;
    if (!saved) {
      const members = z.record(z.string(), z.unknown()).safeParse(entry).data;
      const id = typeof members?.id === 'string' ? members.id : `entry-${index + 1}`;
      scans.SAST.push({ id, occurrenceProperties: [], corrupt: { occurrenceProperties: undefined, ...members, id } });
      continue;
    }
    const { context, triageProperties = [], ...issue } = saved;
    const hasComponent = issue.occurrenceProperties.some(({ key }) => key === 'component-name');
    const tool = z.enum(['SAST', 'SCA', 'DAST']).safeParse(context?.toolType.toUpperCase()).data;
    scans[tool ?? (hasComponent ? 'SCA' : 'SAST')].push(issue);
    const triage = triageProperties.filter(({ value }) => value && value !== 'not-dismissed' && value !== 'unset');
    if (triage.length > 0)
      project.triage.set(issue.id, Object.fromEntries(triage.map(({ key, value }) => [key, value])));
  }
  for (const tool of ['SAST', 'SCA', 'DAST'] as const) if (scans[tool].length > 0) project.scan(tool, scans[tool]);
}
