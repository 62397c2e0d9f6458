import { isDeepStrictEqual } from 'node:util';
import { type Case, decide, type Decision } from './decide.ts';
import { isUnanswered } from './questions.ts';
import type { Policy } from './schema.ts';
import type { When } from './when.ts';

export interface FirmDecision extends Decision {
  /** Something depends on a question that has no answer, and is left out until it has. */
  inDoubt: boolean;
}

function essenceOf({ ticket }: Decision): unknown {
  return ticket && [ticket.group, ticket.settings];
}

/**
 * What the policy wants whichever way its unanswered questions turn out. Skipping their rules would not be enough: a
 * rule that does not apply lets a later one dismiss or set a longer deadline, and a route sends the ticket elsewhere.
 */
export function decideFirmly(policy: Policy, asking: readonly When[], subject: Case, now: number): FirmDecision {
  const decision = decide(policy, subject, now);
  const others = asking
    .filter((when) => isUnanswered(when, subject.sightings))
    .map((assumed) => decide(policy, { ...subject, assumed }, now));
  if (others.length === 0) return { ...decision, inDoubt: false };

  const intents = decision.intents.filter((intent) =>
    others.every((other) => other.intents.some((same) => isDeepStrictEqual(same, intent))),
  );
  const isTicketFirm = others.every((other) => isDeepStrictEqual(essenceOf(other), essenceOf(decision)));
  const fixBy = others.every((other) => other.fixBy === decision.fixBy)
    ? decision.fixBy
    : subject.sightings[0].triage.fixBy;
  const wish = isTicketFirm ? decision.ticket : undefined;
  return {
    ...decision,
    intents,
    fixBy,
    ticket: wish && { ...wish, finding: { ...wish.finding, triage: { ...wish.finding.triage, fixBy } } },
    inDoubt: !isTicketFirm || [decision, ...others].some((one) => one.intents.length > intents.length),
  };
}
