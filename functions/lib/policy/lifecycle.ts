import * as z from 'zod';
import { DISMISSAL_REASONS } from '../model/change.ts';
import { label, switchable } from './rule.ts';
import { oneOrMore, section, text, word } from './values.ts';

const route = {
  /** The status to reach. By default, one of the right category. */
  status: text.optional(),
  /** Statuses to go through, which may be done ones. */
  via: oneOrMore(text).default([]),
  fields: z.record(z.string(), z.json()).default({}),
};

export const DEFAULT_DONE_RESOLUTIONS = ['Done', 'Fixed', 'Resolved', 'Complete', 'Completed'];

/** A name for each way in which a ticket's findings can end. */
const byOutcome = section({ fixed: text.optional(), falsePositive: text.optional(), dismissed: text.optional() });

// A new key has no default, which would change the hash of every policy and so lift holds on an upgrade.
export const lifecycleSchema = section({
  close: switchable(
    section({
      ...route,
      resolution: byOutcome.default({}),
      /** The last transition, where several lead to one status. */
      transition: z.union([text, byOutcome]).optional(),
    }),
  ).prefault(true),
  reopen: switchable(section({ ...route, transition: text.optional() })).prefault(true),
  onOverdue: section({ labels: oneOrMore(label, 0).default([]), priority: text.optional() }).prefault({}),
  resolutions: z.record(z.string(), word(DISMISSAL_REASONS)).default({}),
  doneResolutions: oneOrMore(text).default(DEFAULT_DONE_RESOLUTIONS),
  declinedResolutions: oneOrMore(text).optional(),
});
export type Lifecycle = z.infer<typeof lifecycleSchema>;
