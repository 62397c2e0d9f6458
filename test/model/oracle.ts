/**
 * What users were promised, judged from the sandbox's state and from what the history did. Of the product it
 * sees only what `status` prints, and it shares no code with it.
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

export const UPGRADE = 'minor-version-upgrade-guidance-version-name';
const PRIORITIES = { critical: 'Highest', high: 'High', medium: 'Medium' };
const DAY = 86_400_000;

const propertyOf = (issue, name) => issue.occurrenceProperties.find(({ key }) => key === name)?.value;

export function createOracle({ site, tenant, clock }, { approval }) {
  /** Findings that were reported new while the product knew the project, and have stayed since. */
  const owed = new Set();
  /** By ticket: what a person last did to it, and whether the ledger was lost since it last moved. */
  const people = new Map();
  const forgotten = new Map();
  /** By ticket: its situation when each comment was posted, and the number of changes to it. */
  const situations = new Map();
  const violations = [];
  /** The projects that the product has had a quiet pass over with this ledger. */
  const acquainted = new Set();
  /** Every project that there has been, with the findings that it has held. */
  const projects = new Map();
  /** By deleted project: how many moves each of its tickets had made by then. */
  const deleted = new Map();
  const rebranched = new Set();
  const refused = new Set();
  /** Findings whose severity rose after the product had seen them, and that have stayed since. */
  const worsened = new Set();
  /** From then on, a status that the policy set counts as a person's. */
  let wasLost = false;

  const projectOf = (ticket) => [...projects.keys()].find(({ id }) => JSON.stringify(ticket.properties).includes(id));
  const scanHolding = (project, id) => project.latestScans(project.defaultBranch).find(({ issues }) => issues.has(id));
  const isOpen = (project, id) =>
    scanHolding(project, id) !== undefined && project.triage.current(id).status !== 'dismissed';
  const byPerson = (project, id, key) =>
    project.triage.history(id).some(({ author, values }) => author === PERSON && key in values);
  /** A person's move, if it is the ticket's last. */
  const personsMove = (ticket) => (people.get(ticket)?.moves === ticket.trail.length ? people.get(ticket) : undefined);

  /** Called after everything that happens, to catch what a later step would hide. */
  function observe() {
    for (const project of tenant.projects) {
      const held = project.latestScans(project.defaultBranch).flatMap(({ issues }) => [...issues.keys()]);
      projects.set(project, new Set([...(projects.get(project) ?? []), ...held]));
      for (const { issue } of POOL) if (!isOpen(project, issue.id)) worsened.delete(`${project.id} ${issue.id}`);
    }
    for (const ticket of site.issues) {
      const project = projectOf(ticket);
      const situation = situations.get(ticket) ?? { changes: 0, comments: [], moves: 1 };
      situations.set(ticket, situation);
      const state = JSON.stringify([
        people.get(ticket),
        coveredBy(ticket).map((id) => [
          isOpen(project, id),
          project.triage.current(id)['fix-by'],
          scanHolding(project, id)?.issues.get(id),
        ]),
      ]);
      if (state !== situation.state) Object.assign(situation, { state, changes: situation.changes + 1 });

      for (const { body } of ticket.comments.slice(situation.comments.length)) {
        const text = textOf(body);
        // It goes with each transition that needs one.
        const isRoutine = text === 'Moved by polaris-triage.';
        const happensOnce = /now also covers|Overdue\.|No longer followed/.test(text);
        if (
          !isRoutine &&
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

  function checkFinding(project, { issue: { id }, serious, noise }, problems) {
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
    const hasWorsened = worsened.has(`${project.id} ${id}`);
    const canTriage = !project.failsToTriage.has(id);
    const isOwed =
      (hasWorsened && !byPerson(project, id, 'status')) ||
      (serious && owed.has(`${project.id} ${id}`) && !byPerson(project, id, 'status')) ||
      Date.parse(triage['fix-by']) < clock.now();
    // A ticket that Jira refuses for good must be named, and a finding that is to be dismissed is owed none.
    const isExcused =
      (refused.has(id) && problems.some((text) => /Could not open|keeps failing to open/.test(text))) ||
      (noise && !canTriage);
    // A deadline counts as a person's if an approver's write is all that shows of it, or another ledger set it.
    const mayMove = !byPerson(project, id, 'fix-by') && approval === 'none' && !wasLost;
    return [
      tickets.length > 1 && `${name} is on ${tickets.length} tickets`,
      isOpen(project, id) && isOwed && tickets.length === 0 && !isExcused && `${name} has no ticket`,
      isOpen(project, id) && canTriage && noise && !byPerson(project, id, 'status') && `${name} was not dismissed`,
      isOpen(project, id) && canTriage && !triage['fix-by'] && `${name} has no deadline`,
      isOpen(project, id) &&
        !triage['fix-by'] &&
        !problems.some((text) => text.includes(id)) &&
        `${name} is stuck in silence`,
      hasWorsened &&
        canTriage &&
        mayMove &&
        Date.parse(triage['fix-by']) > clock.now() + 8 * DAY &&
        `${name} kept its deadline`,
      new Set(comments).size < comments.length && `${name} got a comment twice`,
      ...['status', 'fix-by'].map(
        (key) => byPerson(project, id, key) && overwrote(key) && `${name} had a person's ${key} overwritten`,
      ),
    ];
  }

  function checkText(ticket, project, open) {
    const issues = open.map((id) => scanHolding(project, id).issues.get(id));
    const severity = Object.keys(PRIORITIES).find((one) =>
      issues.some((issue) => propertyOf(issue, 'severity') === one),
    );
    const { summary, priority } = ticket.fields;
    const [only] = issues.length === 1 ? issues : [];
    const detail =
      only &&
      (propertyOf(only, 'location').endsWith('.java')
        ? `:${propertyOf(only, 'line-number')} `
        : propertyOf(only, UPGRADE) && ' to 2');
    const ranks = Object.values(PRIORITIES);
    return [
      (!summary.toLowerCase().startsWith(`[${severity}]`) || !summary.includes(detail ?? '')) &&
        `${ticket.key} says "${summary}"`,
      ranks.indexOf(priority) > ranks.indexOf(PRIORITIES[severity]) &&
        `${ticket.key} is ${severity} with the priority ${priority}`,
    ];
  }

  function checkStranded(ticket, project, isNamed) {
    const isTold = ticket.comments.some(({ body }) => textOf(body).includes('No longer followed'));
    return [
      ticket.trail.length > deleted.get(project).get(ticket) &&
        !people.has(ticket) &&
        `${ticket.key} was moved after its project was deleted`,
      // A lost ledger knows nothing of a project that is gone, and a ticket that was closed then is not looked at again.
      ticket.status !== 'Done' &&
        !wasLost &&
        !people.has(ticket) &&
        !(isNamed && isTold) &&
        `${ticket.key} is stranded in silence`,
    ];
  }

  function checkTicket(ticket, problems) {
    const project = projectOf(ticket);
    const isNamed = problems.some((text) => text.includes(`${ticket.key} is open and can no longer be followed`));
    if (deleted.has(project)) return checkStranded(ticket, project, isNamed);
    const open = coveredBy(ticket).filter((id) => isOpen(project, id));
    const move = personsMove(ticket);
    if (ticket.status !== 'Done')
      return [
        open.length === 0 &&
          !move &&
          !(isNamed && rebranched.has(project)) &&
          `${ticket.key} is open with nothing left to do`,
        // The text of an adopted ticket is taken to be a person's, and one is left while a finding of it is unaccounted for.
        ...(open.length > 0 && !forgotten.has(ticket) && !rebranched.has(project)
          ? checkText(ticket, project, open)
          : []),
      ];
    if (move?.resolution === 'False Positive')
      return open.map(
        (id) =>
          !byPerson(project, id, 'status') &&
          !wasLost &&
          approval === 'none' &&
          !project.failsToTriage.has(id) &&
          `${ticket.key} did not dismiss its finding`,
      );
    // After the ledger is lost, a close counts as a person's.
    const closed =
      move ??
      (forgotten.get(ticket) === ticket.trail.length
        ? { resolution: ticket.resolution ?? 'Done', at: ticket.categoryChangedAt }
        : undefined);
    const mustReopen = open.some(
      (id) => !closed || (closed.resolution === 'Done' && scanHolding(project, id).startedAt > closed.at),
    );
    return [mustReopen && `${ticket.key} is closed with an open finding`];
  }

  return {
    observe,
    acquainted: () => tenant.projects.forEach((project) => acquainted.add(project)),
    hasHeld: (project, id) => projects.get(project)?.has(id) === true,
    worsened: (project, id) => void worsened.add(`${project.id} ${id}`),
    ticketRefused: (id) => void refused.add(id),
    deleted: (project) =>
      void deleted.set(project, new Map(site.issues.map((ticket) => [ticket, ticket.trail.length]))),
    /** What the old branch's scans reported new is lost with it, if no pass had read them. */
    branchChanged(project) {
      rebranched.add(project);
      acquainted.delete(project);
      for (const key of owed) if (key.startsWith(project.id)) owed.delete(key);
    },
    appeared(project, id) {
      if (acquainted.has(project)) owed.add(`${project.id} ${id}`);
      else owed.delete(`${project.id} ${id}`);
    },
    moved(ticket) {
      const before = people.get(ticket);
      if (!wasLost && before?.resolution === "Won't Do" && before.moves !== ticket.trail.length - 1)
        violations.push(`${ticket.key} was reopened after a person declined it`);
      // Some workflows set no resolution, and some leave it on a ticket that is open again.
      const resolution = ticket.status === 'Done' ? (ticket.resolution ?? 'Done') : undefined;
      people.set(ticket, { moves: ticket.trail.length, resolution, at: clock.now() });
    },
    ledgerLost() {
      acquainted.clear();
      worsened.clear();
      owed.clear();
      for (const ticket of site.issues) forgotten.set(ticket, ticket.trail.length);
      wasLost = true;
    },
    verdict(problems) {
      const declined = [...people].filter(
        ([ticket, { resolution }]) => resolution === "Won't Do" && ticket.status !== 'Done' && !wasLost,
      );
      const found = [
        ...tenant.projects.flatMap((project) => POOL.flatMap((entry) => checkFinding(project, entry, problems))),
        ...site.issues.flatMap((ticket) => checkTicket(ticket, problems)),
        ...declined.map(([{ key }]) => `${key} was reopened after a person declined it`),
      ];
      return [...violations, ...found.filter(Boolean)];
    },
  };
}
