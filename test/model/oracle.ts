/**
 * What users were promised, judged from the sandbox's state and from what the history did. It never looks at the
 * ledger and shares no code with the product.
 */
import { sast, sca } from '../../sandbox/polaris/issues.ts';
import { PERSON, TOKEN_USER } from '../../sandbox/polaris/triage-log.ts';
import { coveredBy, textOf } from '../support/world.ts';

export const POOL = [
  { tool: 'SAST', serious: true, issue: sast('src/A.java', { severity: 'critical' }) },
  { tool: 'SAST', serious: true, issue: sast('src/B.java') },
  { tool: 'SAST', serious: true, issue: sast('src/C.java') },
  { tool: 'SAST', issue: sast('src/D.java', { severity: 'medium' }) },
  { tool: 'SAST', noise: true, issue: sast('src/test/E.java') },
  { tool: 'SAST', noise: true, issue: sast('src/test/F.java', { severity: 'medium' }) },
  { tool: 'SCA', serious: true, issue: sca('Lib', '1', 'CVE-2099-1', { severity: 'critical' }) },
  { tool: 'SCA', serious: true, issue: sca('Lib', '1', 'CVE-2099-2') },
  { tool: 'SCA', serious: true, issue: sca('Lib', '1', 'CVE-2099-3') },
  { tool: 'SCA', serious: true, issue: sca('Other', '1', 'CVE-2099-4') },
];

export function createOracle({ site, tenant, clock }) {
  /** Findings that were reported new while the product knew the project, and have stayed since. */
  const owed = new Set();
  /** By ticket: what a person last did to it, and whether the ledger was lost since it last moved. */
  const people = new Map();
  const forgotten = new Map();
  /** By ticket: its situation when each comment was posted, and the number of changes to it. */
  const situations = new Map();
  const violations = [];
  let isAcquainted = false;
  /** From then on, a status that the policy set counts as a person's. */
  let wasLost = false;

  const projectOf = (ticket) => tenant.projects.find(({ name }) => ticket.fields.summary.endsWith(`(${name})`));
  const scanHolding = (project, id) => project.latestScans(project.defaultBranch).find(({ issues }) => issues.has(id));
  const isOpen = (project, id) =>
    scanHolding(project, id) !== undefined && project.triage.current(id).status !== 'dismissed';
  const byPerson = (project, id, key) =>
    project.triage.history(id).some(({ author, values }) => author === PERSON && key in values);
  /** A person's move, if it is the ticket's last. */
  const personsMove = (ticket) => (people.get(ticket)?.moves === ticket.trail.length ? people.get(ticket) : undefined);

  /** Called after everything that happens, to catch what a later step would hide. */
  function observe() {
    for (const ticket of site.issues) {
      const project = projectOf(ticket);
      const situation = situations.get(ticket) ?? { changes: 0, comments: [], moves: 1 };
      situations.set(ticket, situation);
      const state = JSON.stringify([
        people.get(ticket),
        coveredBy(ticket).map((id) => [isOpen(project, id), project.triage.current(id)['fix-by']]),
      ]);
      if (state !== situation.state) Object.assign(situation, { state, changes: situation.changes + 1 });

      for (const { body } of ticket.comments.slice(situation.comments.length)) {
        const text = textOf(body);
        const happensOnce = /now also covers|Overdue\./.test(text);
        if (
          situation.comments.some(
            (earlier) => earlier.text === text && (happensOnce || earlier.changes === situation.changes),
          )
        ) {
          violations.push(`${ticket.key} got a comment twice: ${text.slice(0, 60)}`);
        }
        situation.comments.push({ text, changes: situation.changes });
      }
      if (
        ticket.trail.length > situation.moves &&
        ticket.status === 'Done' &&
        !personsMove(ticket) &&
        coveredBy(ticket).some((id) => isOpen(project, id))
      ) {
        violations.push(`${ticket.key} was closed with an open finding`);
      }
      situation.moves = ticket.trail.length;
    }
  }

  function checkFinding(project, { issue: { id }, serious, noise }) {
    const name = `${project.name} finding ${POOL.findIndex(({ issue }) => issue.id === id)}`;
    const tickets = site.issues.filter((ticket) => projectOf(ticket) === project && coveredBy(ticket).includes(id));
    const history = project.triage.history(id);
    const ours = history.filter(({ author }) => author === TOKEN_USER);
    const comments = ours.flatMap(({ values }) => values.comment ?? []);
    const triage = project.triage.current(id);
    const overwrote = (key) =>
      history
        .slice(history.findIndex(({ author, values }) => author === PERSON && key in values))
        .some((entry) => ours.includes(entry) && key in entry.values);
    const isOwed =
      (serious && owed.has(`${project.id} ${id}`) && !byPerson(project, id, 'status')) ||
      Date.parse(triage['fix-by']) < clock.now();
    return [
      tickets.length > 1 && `${name} is on ${tickets.length} tickets`,
      isOpen(project, id) && isOwed && tickets.length === 0 && `${name} has no ticket`,
      isOpen(project, id) && noise && !byPerson(project, id, 'status') && `${name} was not dismissed`,
      isOpen(project, id) && !triage['fix-by'] && `${name} has no deadline`,
      new Set(comments).size < comments.length && `${name} got a comment twice`,
      ...['status', 'fix-by'].map(
        (key) => byPerson(project, id, key) && overwrote(key) && `${name} had a person's ${key} overwritten`,
      ),
    ];
  }

  function checkTicket(ticket) {
    const project = projectOf(ticket);
    const open = coveredBy(ticket).filter((id) => isOpen(project, id));
    const move = personsMove(ticket);
    if (ticket.status !== 'Done')
      return [open.length === 0 && !move && `${ticket.key} is open with nothing left to do`];
    if (move?.resolution === 'False Positive')
      return open.map(
        (id) => !byPerson(project, id, 'status') && !wasLost && `${ticket.key} did not dismiss its finding`,
      );
    // After the ledger is lost, a close counts as a person's.
    const closed =
      move ??
      (forgotten.get(ticket) === ticket.trail.length
        ? { resolution: ticket.resolution, at: ticket.categoryChangedAt }
        : undefined);
    const mustReopen = open.some(
      (id) => !closed || (closed.resolution === 'Done' && scanHolding(project, id).startedAt > closed.at),
    );
    return [mustReopen && `${ticket.key} is closed with an open finding`];
  }

  return {
    observe,
    /** The product has had a quiet pass over every project with this ledger. */
    acquainted: () => void (isAcquainted = true),
    appeared(project, id) {
      if (isAcquainted) owed.add(`${project.id} ${id}`);
      else owed.delete(`${project.id} ${id}`);
    },
    moved(ticket) {
      const before = people.get(ticket);
      if (!wasLost && before?.resolution === "Won't Do" && before.moves !== ticket.trail.length - 1)
        violations.push(`${ticket.key} was reopened after a person declined it`);
      people.set(ticket, { moves: ticket.trail.length, resolution: ticket.resolution, at: clock.now() });
    },
    ledgerLost() {
      isAcquainted = false;
      owed.clear();
      for (const ticket of site.issues) forgotten.set(ticket, ticket.trail.length);
      wasLost = true;
    },
    verdict() {
      const declined = [...people].filter(
        ([ticket, { resolution }]) => resolution === "Won't Do" && ticket.status !== 'Done' && !wasLost,
      );
      const found = [
        ...tenant.projects.flatMap((project) => POOL.flatMap((entry) => checkFinding(project, entry))),
        ...site.issues.flatMap(checkTicket),
        ...declined.map(([{ key }]) => `${key} was reopened after a person declined it`),
      ];
      return [...violations, ...found.filter(Boolean)];
    },
  };
}
