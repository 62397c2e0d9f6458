/** The open findings as a table, for a spreadsheet or a program. */
import { stringify } from 'csv-stringify/sync';
import { browseUrl } from '../../functions/lib/jira/api.ts';
import { isOpen, placeOf, type FindingPerBranch } from '../../functions/lib/model/finding.ts';
import { sourceIdOf } from '../../functions/lib/model/source-kind.ts';
import { closureOf, ticketsByFinding } from '../../functions/lib/model/ticket.ts';
import { fixByStatus } from '../../functions/lib/policy/conditions.ts';
import { readOwnChanges } from '../../functions/lib/runtime/assess.ts';
import type { Job } from '../../functions/lib/runtime/job.ts';
import { byUrgency } from '../../functions/lib/tickets/urgency.ts';
import { codeUrl } from '../../functions/lib/model/repository.ts';
import { oneLine } from '../../functions/lib/util/text.ts';
import { dayOf } from '../../functions/lib/util/time.ts';
import { jsonText } from '../terminal.ts';
import { daysOverdue, reportedOf, type ReportedFinding } from './findings.ts';
import { readableIn } from './gather.ts';

const COLUMNS = [
  'application',
  'project',
  'branches',
  'id',
  'tool',
  'severity',
  'type',
  'location',
  'cwes',
  'vulnerabilities',
  'status',
  'firstDetected',
  'fixBy',
  'fixByStatus',
  'daysOverdue',
  'ticket',
  'ticketState',
  'ticketUrl',
  'url',
  'source',
  'assignee',
  'fixByWithoutGrace',
] as const;
type Row = Record<(typeof COLUMNS)[number], string | number | string[] | undefined>;

function rowOf(
  { policy: { jira, timeZone }, now }: Job,
  { finding, ticket, withoutGrace }: ReportedFinding,
  perBranch: FindingPerBranch,
): Row {
  const { id, project, tool, severity, type, cwes, vulnerabilities, triage, firstDetectedAt, url } = finding;
  const day = (at: number | undefined): string | undefined => (at === undefined ? undefined : dayOf(at, timeZone));
  return {
    application: project.application.name,
    project: project.name,
    branches: perBranch.flatMap(({ branch }) => branch?.name ?? []),
    id,
    tool,
    severity,
    type,
    location: placeOf(finding),
    cwes: cwes.map((cwe) => `CWE-${cwe}`),
    vulnerabilities,
    status: triage.status,
    firstDetected: day(firstDetectedAt),
    fixBy: day(triage.fixBy),
    fixByStatus: fixByStatus(triage.fixBy, now()),
    daysOverdue: daysOverdue(triage.fixBy, now(), timeZone),
    ticket: ticket?.key,
    ticketState: ticket && (closureOf(ticket) ? `closed by ${closureOf(ticket)?.by}` : 'open'),
    ticketUrl: ticket && jira && browseUrl({ policy: jira }, ticket.key),
    url: url ?? codeUrl(finding),
    source: sourceIdOf(project),
    assignee: ticket?.assignee,
    fixByWithoutGrace: day(withoutGrace),
  };
}

/** One row for each open finding of a project, however many watched branches hold it. */
export async function readRows(job: Job): Promise<Row[]> {
  const tickets = ticketsByFinding(await job.projectLedger.tickets.values());
  const found = await job.source.read(job.project, { all: true });
  const known = { policy: job.policy, tickets, histories: await readOwnChanges(job, job.project, 'all') };
  return readableIn(job, found)
    .filter(isOpen)
    .toSorted(([a], [b]) => byUrgency(a, b))
    .map((perBranch) => rowOf(job, reportedOf(known, perBranch), perBranch));
}

/** Where a semicolon is the separator, a spreadsheet starts a new cell after each, quotes or not. */
function cellOf(value: Row[keyof Row]): string {
  return oneLine([value].flat().join(' ')).replace(/;(?=[\s"]*[=+\-@＝＋－＠])/g, ";'");
}

/** In pieces, since half a million rows are more than one string holds. The byte-order mark tells Excel that it is UTF-8. */
export function* csvPieces(projects: Row[][]): Generator<string> {
  const options = { escape_formulas: true, record_delimiter: 'windows' } as const;
  yield stringify([[...COLUMNS]], { ...options, bom: true });
  const cellsOf = (row: Row): string[] => COLUMNS.map((column) => cellOf(row[column]));
  for (const rows of projects) yield stringify(rows.map(cellsOf), options);
}

export function* jsonPieces(projects: Row[][], caveats: string[]): Generator<string> {
  yield `{"incomplete": ${jsonText(caveats, 0)}, "findings": [`;
  for (const [index, rows] of projects.filter((some) => some.length > 0).entries())
    yield `${index > 0 ? ',' : ''}\n${rows.map((row) => jsonText(row, 0)).join(',\n')}`;
  yield '\n]}\n';
}
