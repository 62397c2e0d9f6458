/** Reads what a user gives to `explain`, and finds the findings: in the ledger if possible, or else at the source. */

import { waitingById } from '../../functions/lib/ledger/work.ts';
import { FINDING_ID, type Finding } from '../../functions/lib/model/finding.ts';
import { isTicket, membersOf } from '../../functions/lib/model/ticket.ts';
import type { Job } from '../../functions/lib/runtime/job.ts';
import { unique } from '../../functions/lib/util/lists.ts';
import { UsageError, withoutKeyEnd } from './options.ts';

/** A word can have several readings: `Dockerfile` could be a file, or start an id. */
export interface Query {
  text: string;
  ticketKey?: string;
  /** An id or its start, in upper case. */
  id?: string;
  isWholeId: boolean;
  /** A path or its last parts, in lower case. */
  file?: string;
  line?: number;
}

const WHOLE_ID = /^((LIC-)?[0-9A-F]{32}|[0-9A-F]{8}-[0-9A-F-]{27})$/;

/** An issue's page in Coverity, where it ends in the id of a resource. That id is not the finding's. */
const COVERITY_PAGE = /^https?:\/\/.*\/revisions\/[\w-]+\/issues\/[0-9a-f]{8}-/i;

function normalPath(path: string): string {
  // `plan` shortens a long path with an ellipsis.
  return path
    .replaceAll('\\', '/')
    .replace(/^[.…]\//, '')
    .toLowerCase();
}

export function readQuery(given: string): Query {
  if (COVERITY_PAGE.test(given.trim()))
    throw new UsageError(
      "This Coverity address does not hold the finding's id. Give its ticket's key, its file or its issue key.",
    );
  // The address of a ticket or of a finding stands for its key or id.
  const text = /^https?:\/\/.*\/(?:browse|issues)\/([\w-]+)(?:[/?#]|$)/.exec(given.trim())?.[1] ?? given.trim();
  const id = FINDING_ID.exec(withoutKeyEnd(text))?.[0].toUpperCase();
  if (id && WHOLE_ID.test(id)) return { text, id, isWholeId: true };
  if (text.includes('*') || (!id && !/^[\p{L}\p{N}_-]+$|[./\\]|.:\d+$/u.test(text)))
    throw new UsageError(
      'That is not a finding id, a ticket key or a file. Give an id or its start, a key such as SEC-12, or a place such as src/Orders.java:88.',
    );
  const [, file = text, line] = /^(.+?):(\d+)(?::\d+)?$/.exec(text) ?? [];
  return {
    text,
    id,
    isWholeId: false,
    ticketKey: id && /^[A-Z][A-Z0-9_]*-\d+$/.test(id) ? id : undefined,
    file: normalPath(file),
    line: line === undefined ? undefined : Number(line),
  };
}

function hasId({ id: wanted }: Query, id: string): boolean {
  return wanted !== undefined && id.toUpperCase().startsWith(wanted);
}

/** A finding's path is relative to its repository. The user's may be shorter, or absolute. */
function isInFile({ file }: Query, { path }: Finding): boolean {
  if (file === undefined || path === undefined) return false;
  const own = normalPath(path);
  const isAbsolute = /^([a-z]:)?\//.test(file);
  return `/${own}`.endsWith(`/${file}`) || (isAbsolute && `/${file}`.endsWith(`/${own}`));
}

/** The findings on the ticket, or those whose id starts as given and that have a ticket, a history or waiting work. */
export async function idsInLedger({ projectLedger }: Job, query: Query): Promise<string[]> {
  if (query.id === undefined || query.isWholeId) return [];
  const tickets = (await projectLedger.tickets.values()).filter(isTicket);
  if (query.ticketKey)
    return tickets
      .filter(({ key }) => key.toUpperCase() === query.ticketKey)
      .flatMap(({ findingBatches }) => findingBatches.flatMap(({ ids }) => ids));
  const [histories, work] = await Promise.all([projectLedger.history.byKey(), projectLedger.work.values()]);
  const known = unique([...tickets.flatMap(membersOf), ...histories.keys(), ...waitingById(work).keys()]);
  return known.filter((id) => hasId(query, id));
}

/** Coverity's lists have no line numbers. A line is read the same way as for a ticket, so it is the line that the ticket names. */
async function withLines(job: Job, findings: Finding[]): Promise<Finding[]> {
  const lacking = findings.filter(({ line }) => line === undefined);
  if (lacking.length === 0 || !job.source.readExtras) return findings;
  const wanted = lacking.map((finding) => [{ finding, include: [] }]);
  const withLine = await job.source.readExtras(job, wanted);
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
