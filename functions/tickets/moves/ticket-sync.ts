/** One ticket while its moves are made, and the small steps that the moves are built from. */

import { addComment, commentMarks } from '../../lib/jira/comments.ts';
import { editIssue, type Edit } from '../../lib/jira/edit.ts';
import type { Document } from '../../lib/jira/markup.ts';
import type { TicketChange } from '../../lib/model/events.ts';
import type { Finding } from '../../lib/model/finding.ts';
import type { Contents } from '../../lib/model/ticket.ts';
import type { ConditionInput } from '../../lib/policy/conditions.ts';
import type { Rule } from '../../lib/policy/rule.ts';
import { ruleNamed, stillIncluded, textSettingsFor } from '../../lib/policy/ticket.ts';
import { declinedBefore } from '../../lib/tickets/placement.ts';
import { situationAfter, type OpenMember, type Situation } from '../../lib/tickets/situation.ts';
import type { TicketEvent } from '../../lib/tickets/state.ts';
import type { Background } from '../../lib/tickets/text/description.ts';
import { isPermanent } from '../../lib/util/errors.ts';
import { mapNonEmpty, unique, type NonEmpty } from '../../lib/util/lists.ts';
import { readExtras, type TicketContext } from '../context.ts';

/** `ticket`, `issue` and `members` are kept current as moves are made. */
export interface TicketSync extends Situation {
  context: TicketContext;
}

/** Applies an event to the ticket, in the ledger and in `sync`. */
export async function saveEvent(sync: TicketSync, event: TicketEvent): Promise<void> {
  const { ticket, members } = situationAfter(sync, event);
  await sync.context.save(sync.identity, ticket);
  Object.assign(sync, { ticket, members });
}

export function saveContents(sync: TicketSync, changes: Partial<Contents>): Promise<void> {
  return saveEvent(sync, { type: 'contents-changed', changes });
}

export async function hasComment({ context, ticket }: TicketSync, mark: string): Promise<boolean> {
  return (await commentMarks(context.jira, ticket.id)).has(mark);
}

/** Posts a comment unless the ticket has one with this mark. A mark that was made just now need not be looked for. */
export async function commentOnce(
  sync: TicketSync,
  mark: string,
  body: Document,
  { isFresh = false } = {},
): Promise<boolean> {
  if (!isFresh && (await hasComment(sync, mark))) return false;
  await addComment(sync.context.jira, sync.ticket.id, body, mark);
  return true;
}

/** Returns the ids of the fields that were written. */
export async function edit({ context, issue }: TicketSync, changes: Edit): Promise<string[]> {
  const { written, warnings } = await editIssue(context.jira, issue, changes);
  for (const warning of warnings) context.warnOnce(warning);
  return written;
}

export function emitChange(
  { context, ticket }: Pick<TicketSync, 'context' | 'ticket'>,
  change: TicketChange,
  detail: string,
): void {
  context.emit({ type: 'ticket-changed', project: context.name, key: ticket.key, change, detail });
}

/** The rule that put a finding on the ticket, and then the rules that match the finding now. */
export function rulesOf({ context, ticket }: TicketSync, { id, matched }: OpenMember): Rule[] {
  const first = ticket.findingBatches.find(({ ids }) => ids.includes(id))?.rule ?? '';
  return unique([first, ...matched]).map((name) => ruleNamed(context.policy, name));
}

export function conditionInputOf({ context }: TicketSync, { finding, input }: OpenMember): ConditionInput {
  return { finding, isNew: input.isNew, isWorsened: input.isWorsened, now: context.now() };
}

/** What a description or a comment on open findings is written from. */
export interface TextInput extends Pick<Background, 'footer' | 'declined'> {
  /** With their links to the code. */
  findings: NonEmpty<Finding>;
  /** The same with their extras. An extra can change a finding's facts, so only texts are made from these. */
  withExtras: NonEmpty<Finding>;
}

/** The members come most urgent first. */
export async function readTextInput(sync: TicketSync, members: NonEmpty<OpenMember>): Promise<TextInput> {
  const { context, ticket } = sync;
  const { policy } = context;
  const { footer, repository } = textSettingsFor(policy, rulesOf(sync, members[0]), conditionInputOf(sync, members[0]));
  const plain = mapNonEmpty(members, ({ finding }) => finding);
  const linked = mapNonEmpty(plain, await context.linkCode(plain, ticket.findingBatches[0]?.rule ?? '', repository));
  const including = ticket.findingBatches.filter(({ include, orphaned }) => include && !orphaned);
  const wanted = linked.map((finding) => ({
    finding,
    include: stillIncluded(policy, including.find(({ ids }) => ids.includes(finding.id))?.include),
  }));
  const withExtras = mapNonEmpty(linked, await readExtras(context, [wanted]));
  return { findings: linked, withExtras, footer, declined: declinedBefore(policy, context.records, plain) };
}

/** A firewall in front of Jira may take code or a payload for an attack, so a text that is refused is sent again without extras. */
export async function withExtrasIfAccepted<T>(
  { context }: TicketSync,
  what: 'comment' | 'description',
  { findings, withExtras }: TextInput,
  send: (findings: NonEmpty<Finding>) => Promise<T>,
): Promise<T> {
  return send(withExtras).catch((error: unknown) => {
    if (!isPermanent(error) || !withExtras.some(({ extras }) => extras)) throw error;
    context.warnOnce(`Jira refused a ${what} with extras, so it goes without them. ${error.message}`);
    return send(findings);
  });
}
