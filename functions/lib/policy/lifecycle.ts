import * as z from 'zod';
import { DISMISSAL_REASONS, label, switchable } from './rule.ts';
import { oneOrMore, section, text, word } from './values.ts';

const route = {
  /** The status to reach. By default, one of the right category. */
  status: text.optional(),
  /** Statuses to go through, which may be done ones. */
  via: oneOrMore(text).default([]),
  fields: z.record(z.string(), z.json()).default({}),
};

export const lifecycleSchema = section({
  close: switchable(
    section({
      ...route,
      resolution: section({
        fixed: text.optional(),
        falsePositive: text.optional(),
        dismissed: text.optional(),
      }).default({}),
    }),
  ).prefault(true),
  reopen: switchable(section(route)).prefault(true),
  onOverdue: section({ labels: oneOrMore(label, 0).default([]), priority: text.optional() }).prefault({}),
  resolutions: z.record(z.string(), word(DISMISSAL_REASONS)).default({}),
  doneResolutions: oneOrMore(text).default(['Done', 'Fixed', 'Resolved', 'Complete', 'Completed']),
});
export type Lifecycle = z.infer<typeof lifecycleSchema>;
