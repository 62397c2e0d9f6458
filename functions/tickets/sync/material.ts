/** Gathers what the text of an open ticket is written from. */
import type { Background } from '../../lib/tickets/text/description.ts';
import type { OpenMember } from '../../lib/tickets/members.ts';
import type { Finding } from '../../lib/model/finding.ts';
import type { ConditionInput } from '../../lib/policy/conditions.ts';
import type { Rule } from '../../lib/policy/rule.ts';
import { ruleNamed, stillIncluded, textSettingsFor } from '../../lib/policy/ticket.ts';
import { mapNonEmpty, type NonEmpty, unique } from '../../lib/util/lists.ts';
import { readExtras } from '../context.ts';
import { declinedBefore } from '../declined.ts';
import type { TicketSync } from './ticket-sync.ts';

export interface Material extends Pick<Background, 'footer' | 'declined'> {
  /** With their links to the code. */
  findings: NonEmpty<Finding>;
}

/** The rule that put a finding on the ticket, and then those that match it now. */
export function rulesOf({ context, ticket }: TicketSync, { id, matched }: OpenMember): Rule[] {
  const first = ticket.findingBatches.find(({ ids }) => ids.includes(id))?.rule ?? '';
  return unique([first, ...matched]).map((name) => ruleNamed(context.policy, name));
}

export function conditionInputOf({ context }: TicketSync, { finding, input }: OpenMember): ConditionInput {
  return { finding, isNew: input.isNew, isWorsened: input.isWorsened, now: context.now() };
}

/** The members come most urgent first. */
export async function materialFor(sync: TicketSync, members: NonEmpty<OpenMember>): Promise<Material> {
  const { context, ticket } = sync;
  const [lead] = members;
  const { footer, repository } = textSettingsFor(context.policy, rulesOf(sync, lead), conditionInputOf(sync, lead));
  const findings = mapNonEmpty(members, ({ finding }) => finding);
  const link = await context.linkCode(findings, ticket.findingBatches[0]?.rule ?? '', repository);
  return { findings: mapNonEmpty(findings, link), footer, declined: declinedBefore(context, findings) };
}

export async function enriched(
  { context, ticket }: TicketSync,
  findings: NonEmpty<Finding>,
): Promise<NonEmpty<Finding>> {
  const findingBatches = ticket.findingBatches.filter(({ include, orphaned }) => include && !orphaned);
  const wanted = findings.map((finding) => ({
    finding,
    include: stillIncluded(context.policy, findingBatches.find(({ ids }) => ids.includes(finding.id))?.include),
  }));
  return mapNonEmpty(findings, await readExtras(context, [wanted]));
}
