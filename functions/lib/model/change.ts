import * as z from 'zod';
import { dayOf, formatDuration } from '../util/time.ts';

export const DISMISSAL_REASONS = ['false-positive', 'intentional', 'other'] as const;

const comment = z.string().optional();

/** How the comment that links a finding to its ticket begins. */
export const LINK_PREFIX = 'Tracked in Jira as ';

/** One write to a finding's triage. Findings with equal changes share a call. */
const changeSchema = z.discriminatedUnion('kind', [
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
    /** If a closed ticket asked for the dismissal and not a rule: the id of that closure. */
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
  /** Later rules whose own comment was dropped in favour of this change's. They do not comment on a later pass either. */
  silences: z.array(z.string()).optional(),
});
export type Intent = z.infer<typeof intentSchema>;

/** A change that was made. Policy never makes it again, so a person's reversal stands. */
export const appliedChangeSchema = intentSchema.extend({
  at: z.number(),
  /** The finding was new when the change was made. */
  wasNew: z.boolean(),
  /** The source accepted the change but did not show it, as under an approval workflow. */
  pending: z.boolean().optional(),
  /** Polaris counted this deadline as set, and the finding was not read back. An approver may still be holding it. */
  unconfirmed: z.boolean().optional(),
  /** A person may have made the same change at the same moment, so it is treated as theirs. */
  contested: z.boolean().optional(),
});
export type AppliedChange = z.infer<typeof appliedChangeSchema>;

export function lastApplied(history: readonly AppliedChange[], kind: Change['kind']): AppliedChange | undefined {
  return history.findLast((applied) => applied.change.kind === kind);
}

/** A rule comments once. Rewording the comment or renaming the rule does not make it comment again. */
export function hasCommented(history: readonly AppliedChange[], rule: string, text: string): boolean {
  return history.some(
    (applied) =>
      applied.change.comment === text ||
      applied.silences?.includes(rule) ||
      (applied.rule === rule &&
        applied.change.comment !== undefined &&
        applied.change.kind !== 'link' &&
        applied.change.kind !== 'undo'),
  );
}

export function isAlreadyApplied(history: readonly AppliedChange[], { change, rule }: Intent): boolean {
  if (change.kind === 'comment') return hasCommented(history, rule, change.comment);
  // After a migration, the same ticket has another id.
  if (change.kind === 'link')
    return history.some(
      ({ change: applied }) =>
        applied.kind === 'link' && (applied.ticketId === change.ticketId || applied.comment === change.comment),
    );
  if (change.kind === 'undo') return lastApplied(history, change.of)?.rule !== rule;
  if (change.kind === 'dismiss' && change.closure) {
    return history.some((applied) => applied.change.kind === 'dismiss' && applied.change.closure === change.closure);
  }
  const last = lastApplied(history, change.kind)?.change;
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

/** A dismissal by the policy that has come to its end: by time or, with `byRiseIn`, because the finding has worsened. */
export type Ended = AppliedChange & { byRiseIn?: 'severity' | 'risk' };

export function withdrawalOf({ rule, byRiseIn }: Ended): Intent {
  const end = byRiseIn ? `no longer fits, since the ${byRiseIn} has risen` : 'has expired';
  const text = `The dismissal by polaris-triage rule "${rule}" ${end}.`;
  return { change: { kind: 'withdraw', comment: text }, rule, reason: `its dismissal ${end}` };
}

/** Names one change to one finding. A link goes by its text, since a migration of Jira gives its ticket another id. */
export function changeKey(findingId: string, change: Change): string {
  return JSON.stringify([findingId, change.kind === 'link' ? change.comment : change]);
}
