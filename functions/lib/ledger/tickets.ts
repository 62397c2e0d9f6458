/** The stored form of a ticket. It has a member for each phase and each wait, where the code has unions. */

import * as z from 'zod';
import type { Phase, Ticket, TicketRecord, Wait } from '../model/ticket.ts';
import { closureOf, closureSchema, contentsSchema, findingBatchSchema, underwayOf, waitOf } from '../model/ticket.ts';
import { failureSchema } from '../util/failures.ts';

const contents = contentsSchema.omit({ findingBatches: true }).extend({ cohorts: z.array(findingBatchSchema) });

const storedTicketSchema = contents.extend({
  state: z.literal('created'),
  id: z.string(),
  firstId: z.string().optional(),
  key: z.string(),
  createdAt: z.number(),
  assignee: z.string().optional(),
  closed: closureSchema.extend({ askedSince: z.number().optional() }).optional(),
  step: z
    .object({
      kind: z.enum(['close', 'reopen']),
      mark: z.string(),
      arriving: z.object({ resolution: z.string().optional() }).optional(),
      stuck: z.object({ policyHash: z.string(), refused: z.array(z.string()) }).optional(),
    })
    .optional(),
  keptOpen: z.boolean().optional(),
  retired: z.boolean().optional(),
  missingSince: z.number().optional(),
  blocked: z
    .object({
      move: z.enum(['close', 'reopen', 'update']),
      why: z.string(),
      since: z.number(),
      purpose: z.string().optional(),
      isReleased: z.boolean().optional(),
    })
    .optional(),
  stranded: z
    .object({
      why: z.enum(['excluded', 'unlisted', 'project-gone']),
      since: z.number(),
      isReleased: z.boolean().optional(),
      isCommented: z.literal(false).optional(),
    })
    .optional(),
  lastResolution: z.string().optional(),
  lastMark: z.string().optional(),
  reopenedAfter: z.string().optional(),
});
type StoredTicket = z.infer<typeof storedTicketSchema>;

const storedRecordSchema = z.discriminatedUnion('state', [
  contents.extend({ state: z.literal('claimed'), claimedAt: z.number() }),
  storedTicketSchema,
  z.object({ state: z.literal('void'), failure: failureSchema.optional() }),
]);

function decodePhase({ closed, step, keptOpen, retired }: Partial<StoredTicket>): Phase {
  const closure = closed && closureSchema.parse(closed);
  const underway = step && { mark: step.mark, lastTransition: step.arriving, deadEnd: step.stuck };
  if (retired) return { name: 'retired', closure };
  if (underway && step.kind === 'reopen') return { name: 'reopening', closure, ...underway };
  if (closure) return { name: 'closed', closure };
  return underway ? { name: 'closing', ...underway } : { name: keptOpen ? 'kept-open' : 'open' };
}

function decodeWaits({ missingSince, blocked, step, closed, stranded }: Partial<StoredTicket>): Wait[] {
  const waits: Wait[] = [];
  if (missingSince !== undefined) waits.push({ kind: 'missing', since: missingSince });
  if (blocked) waits.push({ kind: 'blocked', ...blocked });
  // The first version stored a dead end, and no block.
  else if (step?.stuck)
    waits.push({ kind: 'blocked', move: step.kind, why: 'no way through its workflow was found', since: 0 });
  if (closed?.askedSince !== undefined) waits.push({ kind: 'unclear-closure', since: closed.askedSince });
  if (stranded) {
    const { why, isCommented = true } = stranded;
    waits.push({ ...stranded, kind: 'unfollowed', why: why === 'unlisted' ? 'absent' : why, isCommented });
  }
  return waits;
}

function decodeTicket(stored: StoredTicket): Ticket {
  const { closed, step, keptOpen, retired, missingSince, blocked, stranded, ...rest } = stored;
  const { cohorts, lastResolution, lastMark, reopenedAfter, ...same } = rest;
  return {
    ...same,
    findingBatches: cohorts,
    phase: decodePhase({ closed, step, keptOpen, retired }),
    waits: decodeWaits({ missingSince, blocked, step, closed, stranded }),
    past: { lastResolution, lastMark, reopenedAfter },
  };
}

/** The stored schema drops the members that it does not name. */
function encodeTicket(ticket: Ticket): StoredTicket {
  const { phase, past, findingBatches } = ticket;
  const [closure, underway, unfollowed] = [closureOf(ticket), underwayOf(ticket), waitOf(ticket, 'unfollowed')];
  return {
    ...ticket,
    ...past,
    cohorts: findingBatches,
    closed: closure && { ...closure, askedSince: waitOf(ticket, 'unclear-closure')?.since },
    step: underway && {
      kind: phase.name === 'closing' ? 'close' : 'reopen',
      mark: underway.mark,
      arriving: underway.lastTransition,
      stuck: underway.deadEnd,
    },
    keptOpen: phase.name === 'kept-open' || undefined,
    retired: phase.name === 'retired' || undefined,
    missingSince: waitOf(ticket, 'missing')?.since,
    blocked: waitOf(ticket, 'blocked'),
    stranded: unfollowed && {
      ...unfollowed,
      why: unfollowed.why === 'absent' ? 'unlisted' : unfollowed.why,
      isCommented: unfollowed.isCommented ? undefined : false,
    },
  };
}

export const ticketCodec = z.codec(storedRecordSchema, z.custom<TicketRecord>(), {
  decode(stored): TicketRecord {
    if (stored.state !== 'claimed') return stored.state === 'void' ? stored : decodeTicket(stored);
    const { cohorts, ...claim } = stored;
    return { ...claim, findingBatches: cohorts };
  },
  encode(record) {
    if (record.state !== 'claimed') return record.state === 'void' ? record : encodeTicket(record);
    return { ...record, cohorts: record.findingBatches };
  },
});
