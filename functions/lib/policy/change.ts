import * as z from 'zod';
import { dayOf, formatDuration } from '../time.ts';
import { DISMISSAL_REASONS } from './rule.ts';

const comment = z.string().optional();

/** How the comment that links a finding to its ticket begins. */
export const LINK_PREFIX = 'Tracked in Jira as ';

/** One write to a finding's triage. Findings with equal changes share a call. */
export const changeSchema = z.discriminatedUnion('kind', [
  z.object({ kind: z.literal('status'), comment }),
  z.object({ kind: z.literal('owner'), owner: z.string(), comment }),
  z.object({
    kind: z.literal('fixBy'),
    fixBy: z.number(),
    /** The policy's own later deadline that this one replaces. */
    from: z.number().optional(),
    comment,
  }),
  z.object({
    kind: z.literal('dismiss'),
    reason: z.enum(DISMISSAL_REASONS),
    comment: z.string(),
    /** The status that the finding must still have. */
    from: z.enum(['not-triaged', 'to-be-fixed']),
    expiresAfterMs: z.number().optional(),
    /** The closing of a ticket that asked for it, when no rule did. */
    closure: z.string().optional(),
  }),
  z.object({ kind: z.literal('withdraw'), comment: z.string() }),
  z.object({
    kind: z.literal('undo'),
    of: z.enum(['status', 'dismiss', 'owner', 'fixBy']),
    /** The status to go back to. Without one, the field is cleared. */
    back: z.enum(['not-triaged', 'to-be-fixed']).optional(),
    comment: z.string(),
  }),
  z.object({ kind: z.literal('comment'), comment: z.string() }),
  z.object({ kind: z.literal('link'), ticketId: z.string(), comment: z.string() }),
]);
export type Change = z.infer<typeof changeSchema>;

export const intentSchema = z.object({
  change: changeSchema,
  rule: z.string(),
  reason: z.string(),
  /** Later rules whose comment lost to this one. They do not post it on a later pass either. */
  silences: z.array(z.string()).optional(),
});
export type Intent = z.infer<typeof intentSchema>;

/** A change that was made. Policy never makes it again, so a person's reversal stands. */
export const madeSchema = intentSchema.extend({
  at: z.number(),
  /** The finding was new when the change was made. */
  wasNew: z.boolean(),
  /** Polaris accepted it but did not show it, as under an approval workflow. */
  pending: z.boolean().optional(),
  /** Polaris counted this deadline and it was not read back, so it may be held for approval all the same. */
  unconfirmed: z.boolean().optional(),
  /** A person may have made the same change at the same moment, so it is treated as theirs. */
  contested: z.boolean().optional(),
});
export type Made = z.infer<typeof madeSchema>;

export function lastMade(history: readonly Made[], kind: Change['kind']): Made | undefined {
  return history.findLast((made) => made.change.kind === kind);
}

/** A rule comments once. Rewording the comment or renaming the rule does not make it comment again. */
export function hasCommented(history: readonly Made[], rule: string, text: string): boolean {
  return history.some(
    (made) =>
      made.change.comment === text ||
      made.silences?.includes(rule) ||
      (made.rule === rule &&
        made.change.comment !== undefined &&
        made.change.kind !== 'link' &&
        made.change.kind !== 'undo'),
  );
}

export function alreadyMade(history: readonly Made[], { change, rule }: Intent): boolean {
  if (change.kind === 'comment') return hasCommented(history, rule, change.comment);
  // After a migration, the same ticket has another id.
  if (change.kind === 'link')
    return history.some(
      ({ change: made }) =>
        made.kind === 'link' && (made.ticketId === change.ticketId || made.comment === change.comment),
    );
  if (change.kind === 'undo') return lastMade(history, change.of)?.rule !== rule;
  if (change.kind === 'dismiss' && change.closure) {
    return history.some((made) => made.change.kind === 'dismiss' && made.change.closure === change.closure);
  }
  const last = lastMade(history, change.kind)?.change;
  if (change.kind === 'fixBy' && change.from !== undefined) return last?.kind !== 'fixBy' || last.fixBy !== change.from;
  return last !== undefined;
}

export function describeChange(change: Change, timeZone: string): string {
  if (change.kind === 'owner') return `set owner ${change.owner}`;
  if (change.kind === 'fixBy') return `fix by ${dayOf(change.fixBy, timeZone)}`;
  if (change.kind === 'dismiss') {
    return `dismiss as ${change.reason}${change.expiresAfterMs ? ` for ${formatDuration(change.expiresAfterMs)}` : ''}`;
  }
  return {
    status: 'mark to-be-fixed',
    withdraw: 'end expired dismissal',
    comment: 'comment',
    undo: 'undo a change',
    link: 'link to ticket',
  }[change.kind];
}

/** A dismissal by the policy that has come to its end: by time or, with `byWorsening`, by a rise in severity. */
export type Ended = Made & { byWorsening?: boolean };

export function withdrawalOf({ rule, byWorsening }: Ended): Intent {
  const end = byWorsening ? 'no longer fits, since the severity has risen' : 'has expired';
  const text = `The dismissal by polaris-triage rule "${rule}" ${end}.`;
  return { change: { kind: 'withdraw', comment: text }, rule, reason: `its dismissal ${end}` };
}
