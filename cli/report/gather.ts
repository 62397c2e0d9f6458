/** Reads one project's figures from its source and the ledger. */
import { planScans } from '../../functions/evaluate/commands.ts';
import { isOpen, type FindingPerBranch } from '../../functions/lib/model/finding.ts';
import type { Progress } from '../../functions/lib/model/progress.ts';
import { onDefaultBranch, type Project } from '../../functions/lib/model/project.ts';
import { ANY_TOOL } from '../../functions/lib/model/scan.ts';
import type { Count, Figures, Found } from '../../functions/lib/model/source.ts';
import type { TicketRecord } from '../../functions/lib/model/ticket.ts';
import { closureOf, isLive, isTicket, membersOf, ticketsByFinding } from '../../functions/lib/model/ticket.ts';
import { readOwnChanges, type Histories } from '../../functions/lib/runtime/assess.ts';
import type { Job } from '../../functions/lib/runtime/job.ts';
import { groupBy } from '../../functions/lib/util/lists.ts';
import { tally, total, type Cell, type Holder, type ProjectFigures } from './figures.ts';
import { mayBeInGrace, reportedOf, shortlist, type LedgerFacts, type ReportedFinding } from './findings.ts';
import { fixHistoryOf, type FixHistory } from './fixes.ts';
import { courseOf, type Span } from './trend.ts';

const NONE: Found = { findings: new Map(), unreadable: [] };

/** The findings that were read. What could not be read is a problem. */
export function readableIn(job: Job, { findings, unreadable }: Found): FindingPerBranch[] {
  for (const { id, why } of unreadable)
    job.problem('unreadable-finding', `Finding ${id ?? 'without an id'} is left out of the lists: ${why}.`);
  return [...findings.values()];
}

/** Asks for one fix-by status after another, until every open finding is accounted for. The rest have no deadline. */
async function readCells(figures: Figures, project: Project, open: Count[]): Promise<Cell[]> {
  const cells: Cell[] = [];
  for (const status of ['on-track', 'overdue', 'due-soon'] as const) {
    if (total(cells) >= total(open)) break;
    for (const { severity, count, isDismissed } of await figures.readCounts(project, status))
      if (!isDismissed) cells.push({ severity, status, count });
  }
  const rest = [...groupBy(open, ({ severity }) => severity)].map(([severity, alike]): Cell => ({
    severity,
    status: 'not-set',
    count: total(alike) - total(cells.filter((cell) => cell.severity === severity)),
  }));
  return [...cells, ...rest].filter(({ count }) => count > 0);
}

/** What the latest scan of each series reports new. It goes by id, since two SCA scans can report one finding. */
async function readNew({ source }: Job, project: Project, progress: Progress | undefined): Promise<Set<string>> {
  const { scans } = await source.listProjectScans(project, new Set(progress?.handled));
  const ids = new Set<string>();
  for (const scan of Object.values(planScans(project, scans, progress).next.latest))
    for (const id of await source.listIds(project, { scanId: scan.id, delta: 'new' })) ids.add(id);
  return ids;
}

/** The findings that still stand, on any watched branch, although a person has closed their ticket. */
async function readClosedByPeople(job: Job, records: TicketRecord[]): Promise<FindingPerBranch[]> {
  const closed = records
    .filter(isLive)
    .filter((ticket) => closureOf(ticket)?.by === 'person' && !closureOf(ticket)?.resolved);
  return readableIn(job, await job.source.read(job.project, { ids: closed.flatMap(membersOf) })).filter(isOpen);
}

/** The open findings that would be overdue but for `grace`. Only those whose deadline it may have set are read. */
async function readGraced(job: Job, known: LedgerFacts): Promise<ReportedFinding[]> {
  const now = job.now();
  const ids = [...known.histories].flatMap(([id, history]) => (mayBeInGrace(job.policy, history, now) ? [id] : []));
  return readableIn(job, await job.source.read(job.project, { ids }))
    .filter(isCounted)
    .map((perBranch) => reportedOf(known, perBranch))
    .filter(({ withoutGrace = Infinity }) => withoutGrace < now);
}

async function readFixHistory(
  { projectLedger }: Job,
  progress: Progress | undefined,
  records: TicketRecord[],
  histories: Histories,
): Promise<FixHistory | undefined> {
  const since = progress?.lastSeen?.since;
  if (since === undefined) return undefined;
  const tickets = records.filter(isTicket);
  if (tickets.length === 0) return { since, openedAt: [], fixes: [] };
  const [absences, seen] = await Promise.all([projectLedger.absences.byKey(), projectLedger.lastSeen.byKey()]);
  return fixHistoryOf({ since, tickets, histories, absences, seen });
}

/** As the source counts open findings: on the default branch and not dismissed, in an excluded file or not. */
function isCounted([{ branch, project, triage }]: FindingPerBranch): boolean {
  return branch?.id === project.branches[0]?.id && triage.status !== 'dismissed';
}

/** The policy's dismissals that have expired or were undone. */
function endedDismissals(histories: Histories): Span[] {
  return [...histories.values()].flatMap((history) => {
    const start = history.find(({ change }) => change.kind === 'dismiss');
    const end = history.find(
      ({ change }) => change.kind === 'withdraw' || (change.kind === 'undo' && change.of === 'dismiss'),
    );
    return start && end ? [{ from: start.at, to: end.at }] : [];
  });
}

function holderOf({ ticket }: ReportedFinding): Holder {
  if (!ticket) return { ticketState: 'none' };
  return closureOf(ticket) ? { ticketState: 'closed' } : { ticketState: 'open', assignee: ticket.assignee };
}

function doneIn(histories: Histories, records: TicketRecord[]): ProjectFigures['done'] {
  const actions = [
    ...[...histories.values()].flat().map(({ rule, change }) => ({ rule, action: change.kind })),
    ...records
      .filter(isTicket)
      .flatMap(({ findingBatches: [first] }) => (first ? [{ rule: first.rule, action: 'ticket' as const }] : [])),
  ];
  return tally(actions);
}

export async function readFigures(job: Job, dayEnds: number[]): Promise<ProjectFigures> {
  const { source, projectLedger, ledger } = job;
  const { figures } = source;
  // Counts of several branches cannot be added up, since they share findings.
  const project = onDefaultBranch(job.project);
  const [counts, scanCounts, progress, records, histories] = await Promise.all([
    figures.readCounts(project),
    figures.readScanCounts(project),
    ledger.progress.get(project.id),
    projectLedger.tickets.values(),
    readOwnChanges(job, project, 'all'),
  ]);
  const open = counts.filter(({ isDismissed, count }) => !isDismissed && count > 0);
  const cells = await readCells(figures, project, open);
  const newIds = open.length > 0 ? await readNew(job, project, progress?.value) : [];
  const dismissed = counts.some(({ isDismissed }) => isDismissed)
    ? await source.read(project, { dismissed: true })
    : NONE;
  const mayBeLate = job.project.branches.length > 1 || cells.some(({ status }) => status === 'overdue');
  const overdue = mayBeLate ? await source.read(job.project, { due: ['overdue'] }) : NONE;

  const known = { policy: job.policy, tickets: ticketsByFinding(records), histories };
  const allReported = (findings: FindingPerBranch[]): ReportedFinding[] =>
    findings.map((perBranch) => reportedOf(known, perBranch));
  const late = readableIn(job, overdue);
  const lateHere = allReported(late.filter(isCounted));
  const accepted = allReported(readableIn(job, dismissed));
  const standing = accepted
    .filter(({ finding }) => scanCounts.some(({ tool }) => tool === finding.tool || tool === ANY_TOOL))
    .map(({ finding, dismissal }) => ({ from: Math.max(finding.firstDetectedAt ?? 0, dismissal?.at ?? 0) }));
  return {
    project,
    cells,
    newCount: [...newIds].filter((id) => !dismissed.findings.has(id)).length,
    ages: open.flatMap(({ averageAgeDays: days, count }) => (days === undefined ? [] : [{ days, count }])),
    course: courseOf(dayEnds, scanCounts, [...standing, ...endedDismissals(histories)], total(cells)),
    fixHistory: await readFixHistory(job, progress?.value, records, histories),
    overdue: shortlist(lateHere),
    overdueElsewhere: shortlist(allReported(late.filter((perBranch) => !isCounted(perBranch) && isOpen(perBranch)))),
    graced: shortlist(await readGraced(job, known)),
    dismissed: shortlist(accepted),
    closedByPeople: shortlist(allReported(await readClosedByPeople(job, records))),
    holders: tally(lateHere.map((reported) => ({ ...holderOf(reported), severity: reported.finding.severity }))),
    deciders: tally(
      accepted.flatMap(({ finding: { severity }, dismissal }) =>
        dismissal ? [{ ...dismissal.decider, severity, expiresAt: dismissal.expiresAt }] : [],
      ),
    ),
    done: doneIn(histories, records),
  };
}
