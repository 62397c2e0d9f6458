/** Finds the findings that `explain` is asked about: in the ledger if it can, and otherwise at the source. */
import { waitingById } from '../../functions/lib/ledger/work.ts';
import type { Finding } from '../../functions/lib/model/finding.ts';
import { isTicket, membersOf } from '../../functions/lib/model/ticket.ts';
import type { Job } from '../../functions/lib/runtime/job.ts';
import { unique } from '../../functions/lib/util/lists.ts';
import { hasId, isInFile, type Query } from './query.ts';

/** The findings on a ticket, or those with the id's start that something was done to or waits for. */
export async function idsInLedger({ projectLedger }: Job, query: Query): Promise<string[]> {
  if (query.id === undefined || query.isWholeId) return [];
  const tickets = (await projectLedger.tickets.list()).map(({ value }) => value).filter(isTicket);
  if (query.ticketKey)
    return tickets
      .filter(({ key }) => key.toUpperCase() === query.ticketKey)
      .flatMap(({ findingBatches }) => findingBatches.flatMap(({ ids }) => ids));
  const [histories, work] = await Promise.all([projectLedger.history.list(), projectLedger.work.list()]);
  return unique([
    ...tickets.flatMap(membersOf),
    ...histories.map(({ key }) => key),
    ...waitingById(work.map(({ value }) => value)).keys(),
  ]).filter((id) => hasId(query, id));
}

/** Coverity's lists have no lines. Each is read as it is for a ticket, and so is the one that the ticket names. */
async function withLines(job: Job, findings: Finding[]): Promise<Finding[]> {
  const lacking = findings.filter(({ line }) => line === undefined);
  if (lacking.length === 0 || !job.source.readExtras) return findings;
  const withLine = await job.source.readExtras(
    job,
    lacking.map((finding) => [{ finding, include: [] }]),
  );
  return findings.map((finding) => withLine(finding));
}

/** `nearby` are the findings on other lines of the file. */
export async function searchSource(job: Job, query: Query): Promise<{ ids: string[]; nearby: Finding[] }> {
  const { findings, unreadable } = await job.source.read(job.project, { all: true });
  const listed = [...findings.values()].flat().filter((finding) => isInFile(query, finding));
  const inFile = query.line === undefined ? listed : await withLines(job, listed);
  const isOnLine = ({ line }: Finding): boolean => query.line === undefined || line === query.line;
  const all = [...findings.keys(), ...unreadable.flatMap(({ id }) => id ?? [])];
  return {
    ids: unique([...all.filter((id) => hasId(query, id)), ...inFile.filter(isOnLine).map(({ id }) => id)]),
    nearby: inFile.filter((finding) => !isOnLine(finding)),
  };
}
