import * as z from 'zod';
import { timeOf } from '../time.ts';
import { type Coverage, identityIn, readCoverage } from './marks.ts';

export interface Status {
  name: string;
  category: 'new' | 'indeterminate' | 'done';
}

export interface Issue {
  id: string;
  key: string;
  identity?: string;
  coverage?: Coverage;
  summary: string;
  /** Present only when the issue was read by itself. */
  description?: unknown;
  labels: string[];
  priority?: string;
  dueDate?: string;
  status: Status;
  done: boolean;
  resolution?: string;
  createdAt?: number;
  closedAt?: number;
}

export const ISSUE_FIELDS = [
  'summary',
  'labels',
  'status',
  'priority',
  'duedate',
  'resolution',
  'resolutiondate',
  'created',
];

export const statusSchema = z
  .object({
    name: z.string(),
    statusCategory: z.object({ key: z.enum(['new', 'indeterminate', 'done']).catch('indeterminate') }),
  })
  .transform(({ name, statusCategory }): Status => ({ name, category: statusCategory.key }));

const named = z.object({ name: z.string() }).nullish();

export const issueSchema = z
  .object({
    id: z.string().regex(/^\d+$/),
    key: z.string(),
    fields: z.object({
      summary: z.string().nullish(),
      description: z.unknown().optional(),
      labels: z.array(z.string()).nullish(),
      status: statusSchema,
      priority: named,
      resolution: named,
      duedate: z.string().nullish(),
      resolutiondate: z.string().nullish(),
      created: z.string().nullish(),
    }),
    properties: z.record(z.string(), z.unknown()).nullish(),
  })
  .transform(({ id, key, fields, properties }): Issue => {
    const coverage = readCoverage(properties ?? {});
    const labels = fields.labels ?? [];
    return {
      id,
      key,
      identity: coverage?.identity ?? identityIn(labels),
      coverage,
      summary: fields.summary ?? '',
      description: fields.description,
      labels,
      priority: fields.priority?.name,
      dueDate: fields.duedate ?? undefined,
      status: fields.status,
      done: fields.status.category === 'done',
      resolution: fields.resolution?.name,
      createdAt: timeOf(fields.created),
      closedAt: timeOf(fields.resolutiondate),
    };
  });
