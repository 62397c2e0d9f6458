/** The promises about an imported finding. Its triage is in the ledger, so only its tickets show what became of it. */

export const isNamedAsLost = (problems, ticket) =>
  problems.some((text) => text.includes(`${ticket.key} is open and can no longer be followed`));

/** A finding that may have been taken for a new one: at most one of its tickets is followed, and the others are named. */
function checkFreshStart(facts, problems, name, tickets, { isOpen, isOwed }) {
  const isLeftToPeople = (ticket) => facts.people.has(ticket) || facts.forgotten.get(ticket) === ticket.trail.length;
  const followed = tickets.filter((ticket) => ticket.status !== 'Done' && !isNamedAsLost(problems, ticket));
  return [
    followed.filter((ticket) => !facts.people.has(ticket)).length > Number(isOpen) &&
      `${name} has an open ticket that is neither true nor named`,
    isOwed &&
      followed.length === 0 &&
      !tickets.some((ticket) => ticket.status === 'Done' && isLeftToPeople(ticket)) &&
      `${name} has no ticket that is followed`,
  ];
}

export function checkUploadedFinding({ scanner }, facts, problems, project, { id, serious, noise }) {
  const name = `${project.name} ${id}`;
  const tickets = facts.ticketsOf(project, id);
  const { freshStarts, hasWorsened, heldBy, newOn } = facts.memoryOf(project, id);
  const isOpen = facts.isOpen(project, id);
  const isRefused = facts.refused.has(id) && problems.some((text) => /Could not open|keeps failing to open/.test(text));
  // Each finding has been new, unless only a release branch has it open and may have got it from another branch.
  const isOpenOnDefault = scanner
    .latestScans(project, scanner.defaultBranch(project))
    .some(({ describe }) => describe(id)?.isSuppressed === false);
  // A suppression can overtake the upload that brought it to the default branch, where it is then never seen open.
  const isNewWhereOpen = [...newOn].some((branch) =>
    scanner.latestScans(project, branch).some(({ describe }) => describe(id)?.isSuppressed === false),
  );
  const wasNew = isOpenOnDefault || heldBy.size === 1 || isNewWhereOpen;
  const isOwed = isOpen && ((serious && wasNew) || hasWorsened) && !isRefused;
  const isUndated = (ticket) => ticket.status !== 'Done' && !ticket.fields.duedate;
  return [
    tickets.length > 0 && !facts.hasHeld(project, id) && `${name} has a ticket, though no watched branch has held it`,
    tickets.length > 0 && noise && `${name} has a ticket, though it is to be dismissed`,
    tickets.length === 0 && isOwed && `${name} has no ticket`,
    isOpen && tickets.some(isUndated) && `${name} has no deadline`,
    ...(freshStarts > 0 ? checkFreshStart(facts, problems, name, tickets, { isOpen, isOwed }) : []),
    ...scanner.uploads.refusals.splice(0),
  ];
}

/** Checks a finding at the moment when a ticket first names it. */
export function checkArrival({ scanner }, facts, project, id) {
  const count = facts.ticketsOf(project, id).length;
  const { freshStarts, wasUnsuppressed } = facts.memoryOf(project, id);
  return [
    count > 1 + freshStarts && `${project.name} ${id} is on ${count} tickets`,
    !wasUnsuppressed &&
      !scanner.uploads.mayShow(project, id, false) &&
      `${project.name} ${id} got a ticket, though it has always been suppressed`,
  ];
}
