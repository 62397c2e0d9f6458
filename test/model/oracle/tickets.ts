/** The promises about a ticket, once the faults have stopped. */
import { textOf } from '../../support/world.ts';
import { isNamedAsLost } from './uploaded.ts';

const PRIORITIES = { critical: 'Highest', high: 'High', medium: 'Medium' };

function checkText(facts, ticket, project, open) {
  const sightings = open.map((id) => facts.scansHolding(project, id)[0].describe(id));
  const severity = Object.keys(PRIORITIES).find((one) => sightings.some((sighting) => sighting.severity === one));
  const { summary, priority } = ticket.fields;
  const detail = sightings.length === 1 ? sightings[0].detail : undefined;
  const ranks = Object.values(PRIORITIES);
  return [
    (!summary.toLowerCase().startsWith(`[${severity}]`) || !summary.includes(detail ?? '')) &&
      `${ticket.key} says "${summary}"`,
    ranks.indexOf(priority) > ranks.indexOf(PRIORITIES[severity]) &&
      `${ticket.key} is ${severity} with the priority ${priority}`,
  ];
}

function checkStranded(facts, ticket, project, isNamed) {
  if (facts.people.has(ticket)) return [];
  const isTold = ticket.comments.some(({ body }) => textOf(body).includes('No longer followed'));
  return [
    ticket.trail.length > facts.deleted.get(project).get(ticket) &&
      `${ticket.key} was moved after its project was deleted`,
    // A lost ledger knows nothing of a project that is gone, and a ticket that was closed then is not looked at again.
    ticket.status !== 'Done' && !facts.wasLost && !(isNamed && isTold) && `${ticket.key} is stranded in silence`,
  ];
}

function checkOpen(scanner, facts, ticket, project, open, isNamed) {
  // A finding that went with its branch is not fixed. Its ticket waits for a person.
  const mayBeUnaccounted =
    facts.rebranched.has(project) ||
    // Where we compare the scans ourselves, the one that fixed a finding is lost with the ledger.
    ((scanner.uploads || scanner.provesFixesFromLedger) && facts.forgotten.has(ticket)) ||
    scanner
      .coveredBy(ticket)
      .some((id) => facts.memoryOf(project, id).lostBranch && !facts.scansHolding(project, id).length);
  if (open.length === 0)
    return [
      !facts.personsMove(ticket) && !(isNamed && mayBeUnaccounted) && `${ticket.key} is open with nothing left to do`,
    ];
  // The text of an adopted ticket is taken to be a person's, and one is left while a finding of it is unaccounted for.
  return facts.forgotten.has(ticket) || mayBeUnaccounted ? [] : checkText(facts, ticket, project, open);
}

function checkClosed(scanner, facts, ticket, project, open) {
  const move = facts.personsMove(ticket);
  if (move?.resolution === 'False Positive')
    return open.map(
      (id) =>
        !facts.setByPerson(project, id, 'status') &&
        !facts.wasLost &&
        !scanner.needsApproval &&
        scanner.canTriage(project, id) &&
        `${ticket.key} did not dismiss its finding`,
    );
  // After the ledger is lost, a close counts as a person's.
  const closed =
    move ??
    (facts.forgotten.get(ticket) === ticket.trail.length
      ? { resolution: ticket.resolution ?? 'Done', at: ticket.categoryChangedAt }
      : undefined);
  const isFoundSince = (id) => facts.scansHolding(project, id).some(({ startedAt }) => startedAt > closed.at);
  const mustReopen = open.some((id) => !closed || (closed.resolution === 'Done' && isFoundSince(id)));
  return [mustReopen && `${ticket.key} is closed with an open finding`];
}

function checkState(scanner, facts, problems, ticket) {
  const project = facts.projectOf(ticket);
  const isNamed = isNamedAsLost(problems, ticket);
  if (facts.deleted.has(project)) return checkStranded(facts, ticket, project, isNamed);
  const open = scanner.coveredBy(ticket).filter((id) => facts.isOpen(project, id));
  const memories = scanner.coveredBy(ticket).map((id) => facts.memoryOf(project, id));
  // The tickets of such a finding are judged together, in uploaded.ts.
  if (memories.some(({ freshStarts }) => freshStarts > 0)) return [];
  const surelyOpen = open.filter((id) => !facts.memoryOf(project, id).mayBeDismissed);
  if (ticket.status === 'Done') return checkClosed(scanner, facts, ticket, project, surelyOpen);
  return surelyOpen.length < open.length ? [] : checkOpen(scanner, facts, ticket, project, open, isNamed);
}

export function checkTicket({ scanner }, facts, problems, ticket) {
  const wasDeclined = facts.isDecline(facts.people.get(ticket)?.resolution) && !facts.wasLost;
  return [
    ...checkState(scanner, facts, problems, ticket),
    wasDeclined && ticket.status !== 'Done' && `${ticket.key} was reopened after a person declined it`,
  ];
}
