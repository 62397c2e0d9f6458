/** Reads one project's figures from Polaris and the ledger. */
import { planScans } from '../../functions/evaluate/scans.ts';
import { type Histories, readHistories } from '../../functions/lib/assess.ts';
import { type Finding, isOpen, type Project } from '../../functions/lib/finding.ts';
import type { Job } from '../../functions/lib/job.ts';
import type { Progress } from '../../functions/lib/ledger/scans.ts';
import {
  isLive,
  isTicket,
  membersOf,
  type TicketRecord,
  ticketsByFinding,
} from '../../functions/lib/ledger/tickets.ts';
import { groupBy, sum } from '../../functions/lib/lists.ts';
import { type Count, readCounts, readScanCounts } from '../../functions/lib/polaris/counts.ts';
import { type Found, readById, readDelta, readDismissed, readDue } from '../../functions/lib/polaris/findings.ts';
import { listProjectScans } from '../../functions/lib/polaris/scans.ts';
import { lastMade } from '../../functions/lib/policy/change.ts';
import { byUrgency } from '../../functions/lib/ticket/group.ts';
import { type Cell, type Entry, type ProjectFigures, shortlist } from './figures.ts';
import { courseOf } from './trend.ts';

const NONE: Found = { findings: new Map(), unreadable: [] };

/** The open findings among some that were read. What could not be read is a problem. */
export function openIn(job: Job, { findings, unreadable }: Found): Finding[] {
  for (const { id, why } of unreadable)
    job.problem('unreadable-finding', `Finding ${id ?? 'without an id'} is left out of the lists: ${why}.`);
  return [...findings.values()].filter(isOpen).map(([finding]) => finding);
}

/** Asks for one fix-by status after another, until every open finding is accounted for. The rest have no deadline. */
async function readCells({ polaris }: Job, project: Project, open: Count[]): Promise<Cell[]> {
  const cells: Cell[] = [];
  const total = (some: { count: number }[]): number => sum(some, ({ count }) => count);
  for (const status of ['on-track', 'overdue', 'due-soon'] as const) {
    if (total(cells) >= total(open)) break;
    for (const { severity, count, isDismissed } of await readCounts(polaris, project, status))
      if (!isDismissed) cells.push({ severity, status, count });
  }
  const rest = [...groupBy(open, ({ severity }) => severity)].map(([severity, alike]): Cell => ({
    severity,
    status: 'not-set',
    count: total(alike) - total(cells.filter((cell) => cell.severity === severity)),
  }));
  return [...cells, ...rest].filter(({ count }) => count > 0);
}

/** What each tool's latest scan reports new. It goes by id, since two SCA scans can report one finding. */
async function readNew({ polaris }: Job, project: Project, progress: Progress | undefined): Promise<Set<string>> {
  const { scans } = await listProjectScans(polaris, project, new Set(progress?.handled));
  const ids = new Set<string>();
  for (const scan of Object.values(planScans(project, scans, progress).next.latest))
    for (const id of await readDelta(polaris, { id: scan.id, projectId: project.id }, 'new')) ids.add(id);
  return ids;
}

/** One entry for each ticket, with the most urgent finding that still stands on any watched branch. */
async function readClosedByPeople(job: Job, records: TicketRecord[]): Promise<Entry[]> {
  const closed = records.filter(isLive).filter((ticket) => ticket.closed?.by === 'person' && !ticket.closed.resolved);
  const standing = openIn(job, await readById(job.polaris, job.project, closed.flatMap(membersOf)));
  const tickets = ticketsByFinding(closed);
  return [...groupBy(standing.toSorted(byUrgency), ({ id }) => tickets.get(id))].map(([ticket, [finding]]) => ({
    finding,
    ticket,
  }));
}

function doneIn(histories: Histories, records: TicketRecord[]): ProjectFigures['done'] {
  const actions = [
    ...[...histories.values()].flat().map(({ rule, change }) => ({ rule, action: change.kind })),
    ...records
      .filter(isTicket)
      .flatMap(({ cohorts: [first] }) => (first ? [{ rule: first.rule, action: 'ticket' as const }] : [])),
  ];
  return [...groupBy(actions, ({ rule, action }) => `${action} ${rule}`).values()].map((alike) => ({
    ...alike[0],
    count: alike.length,
  }));
}

export async function readFigures(job: Job, dayEnds: number[]): Promise<ProjectFigures> {
  const { polaris, own, ledger } = job;
  // Counts of several branches cannot be added up, since they share findings.
  const project = { ...job.project, branches: job.project.branches.slice(0, 1) };
  const [counts, scanCounts, progress, stored, histories] = await Promise.all([
    readCounts(polaris, project),
    readScanCounts(polaris, project),
    ledger.progress.get(project.id),
    own.tickets.list(),
    readHistories(job, project, 'all'),
  ]);
  const open = counts.filter(({ isDismissed, count }) => !isDismissed && count > 0);
  const cells = await readCells(job, project, open);
  const newIds = open.length > 0 ? await readNew(job, project, progress?.value) : [];
  const dismissed = counts.some(({ isDismissed }) => isDismissed) ? await readDismissed(polaris, project) : NONE;
  const mayBeLate = job.project.branches.length > 1 || cells.some(({ status }) => status === 'overdue');
  const overdue = mayBeLate ? await readDue(polaris, job.project, ['overdue']) : NONE;

  const records = stored.map(({ value }) => value);
  const tickets = ticketsByFinding(records);
  const late = openIn(job, overdue).map((finding) => ({ finding, ticket: tickets.get(finding.id) }));
  const dismissedAt = [...dismissed.findings.values()]
    .filter(([{ tool }]) => scanCounts.some(({ assessment }) => assessment === tool))
    .map(([{ id, triage, firstDetectedAt = 0 }]) =>
      Math.max(firstDetectedAt, triage.statusSetAt ?? lastMade(histories.get(id) ?? [], 'dismiss')?.at ?? 0),
    );
  return {
    project,
    cells,
    newCount: [...newIds].filter((id) => !dismissed.findings.has(id)).length,
    ages: open.flatMap(({ averageAgeDays: days, count }) => (days === undefined ? [] : [{ days, count }])),
    course: courseOf(dayEnds, scanCounts, dismissedAt),
    overdue: shortlist(late.filter(({ ticket }) => ticket)),
    overdueWithoutTicket: shortlist(late.filter(({ ticket }) => !ticket)),
    closedByPeople: shortlist(await readClosedByPeople(job, records)),
    done: doneIn(histories, records),
  };
}
