/** Sums up the events of a pass, as data and as lines for the terminal. */

import type { Delivery } from '../functions/digest/digest.ts';
import { type Ledger, openLedger } from '../functions/lib/ledger/ledger.ts';
import { whyWaiting, type WorkBatch } from '../functions/lib/ledger/work.ts';
import type { Change } from '../functions/lib/model/change.ts';
import type { Emit, Event } from '../functions/lib/model/events.ts';
import type { Pass } from '../functions/lib/model/messages.ts';
import { needMarks, shownName } from '../functions/lib/model/project.ts';
import { type SourceId, titlesWithTriage } from '../functions/lib/model/source-kind.ts';
import type { Policy } from '../functions/lib/policy/schema.ts';
import { sourcesOf } from '../functions/lib/policy/scope.ts';
import { groupBy, sum, unique } from '../functions/lib/util/lists.ts';
import { formatCount, oneLine, plural, truncate } from '../functions/lib/util/text.ts';
import { type Host, type HostOptions, runUntilEmpty } from './local/host.ts';
import type { Unfinished } from './local/pump.ts';
import { styled } from './terminal.ts';

export type Action = Change['kind'] | 'ticket';

/** What a pass did. `run --json` prints it as it is. */
export interface Outcome {
  dryRun: boolean;
  sources: SourceId[];
  projects: number;
  findingsRead: number;
  /** Findings changed, by kind of change. */
  triaged: Partial<Record<Change['kind'], number>>;
  awaitingApproval: number;
  ticketsOpened: { key: string; url: string; summary: string; project: string; rule: string; findings: number }[];
  ticketsChanged: { key: string; project: string; change: string; detail: string }[];
  ticketsAdopted: number;
  /** Findings whose work is left in the ledger. */
  waiting: { why: string; action: Action; findings: number }[];
  warnings: string[];
  /** Any of these makes the exit code 1. */
  problems: string[];
}

function ofType<T extends Event['type']>(events: Event[], type: T): Extract<Event, { type: T }>[] {
  return events.filter((event): event is Extract<Event, { type: T }> => event.type === type);
}

export function about({ project, message }: { project?: string; message: string }): string {
  return project ? `${project}: ${message}` : message;
}

function waitingIn(batch: WorkBatch): Outcome['waiting'] {
  if (batch.kind === 'recheck') return [];
  const why = whyWaiting(batch);
  return batch.tasks.map((task) => ({
    why,
    action: 'change' in task ? task.change.kind : 'ticket',
    findings: task.findings.length,
  }));
}

export async function readWaiting(ledger: Ledger, projectIds: string[]): Promise<Outcome['waiting']> {
  const entries: Outcome['waiting'] = [];
  for (const id of projectIds)
    entries.push(...(await ledger.of(id).work.list()).flatMap(({ value }) => waitingIn(value)));
  const groups = groupBy(entries, ({ why, action }) => `${why} ${action}`);
  return [...groups.values()].map((group) => ({ ...group[0], findings: sum(group, ({ findings }) => findings) }));
}

async function describeUnfinished(ledger: Ledger, policy: Policy, unfinished: Unfinished[]): Promise<string[]> {
  const projects = await ledger.projects.getMany(unfinished.flatMap(({ projectId }) => projectId ?? []));
  const names = new Map(projects.map(({ key, value }) => [key, shownName(value, needMarks(sourcesOf(policy)))]));
  return [...groupBy(unfinished, ({ message }) => message)].map(([message, alike]) => {
    const [first, ...others] = unique(alike.flatMap(({ projectId }) => names.get(projectId ?? '') ?? projectId ?? []));
    const project = first && (others.length > 0 ? `${first} and ${others.length} more` : first);
    // A service's own words may end without a full stop.
    const cause = /[.!?]$/.test(message) ? message : `${message}.`;
    return about({ project, message: `${cause} The work is kept for the next run.` });
  });
}

async function sumUp({ policy, store }: HostOptions, events: Event[], unfinished: Unfinished[]): Promise<Outcome> {
  const ledger = openLedger(store);
  const evaluated = ofType(events, 'evaluated');
  const projectIds = unique(evaluated.map(({ projectId }) => projectId));
  const triaged = ofType(events, 'triaged');
  const count = (some: typeof triaged): number => sum(some, ({ findings }) => findings.length);
  const inEffect = triaged.filter(({ pending }) => !pending);
  const byChange = groupBy(inEffect, ({ change }) => change);
  return {
    dryRun: policy.dryRun,
    sources: sourcesOf(policy),
    projects: projectIds.length,
    findingsRead: sum(evaluated, ({ findings }) => findings),
    triaged: Object.fromEntries([...byChange].map(([change, some]) => [change, count(some)])),
    awaitingApproval: count(triaged.filter(({ pending }) => pending)),
    ticketsOpened: ofType(events, 'ticket-opened')
      .map(({ key, url, summary, project, rule, findings }) => ({
        key,
        url,
        summary,
        project,
        rule,
        findings: findings.length,
      }))
      .toSorted((a, b) => a.key.localeCompare(b.key, 'en', { numeric: true })),
    ticketsChanged: ofType(events, 'ticket-changed').map(({ key, project, change, detail }) => ({
      key,
      project,
      change,
      detail,
    })),
    ticketsAdopted: sum(ofType(events, 'tickets-adopted'), ({ tickets }) => tickets),
    waiting: await readWaiting(ledger, projectIds),
    warnings: unique([...ofType(events, 'warning'), ...ofType(events, 'duplicate')].map(about)),
    problems: [
      ...unique(ofType(events, 'problem').map(about)),
      ...(await describeUnfinished(ledger, policy, unfinished)),
    ],
  };
}

/** Does all the work that `start` queues, and sums it up. */
export async function outcomeOf(options: HostOptions, start: (host: Host) => Promise<unknown>): Promise<Outcome> {
  const events: Event[] = [];
  const emit: Emit = (event) => {
    if (event.type !== 'wanted') events.push(event);
    options.emit(event);
  };
  return sumUp(options, events, await runUntilEmpty({ ...options, emit }, start));
}

export function passOutcome(options: HostOptions, pass: Pass): Promise<Outcome> {
  return outcomeOf(options, (host) => host.startPass(pass));
}

const MAX_LINES = 10;

export const PHRASES: Record<Action, string> = {
  dismiss: 'dismissed',
  withdraw: 'no longer dismissed',
  fixBy: 'given a deadline',
  status: 'marked to-be-fixed',
  owner: 'given an owner',
  comment: 'commented on',
  undo: 'undone',
  link: 'linked to a ticket',
  ticket: 'put on a ticket',
};

export const DIGEST_PHRASES: Record<Delivery['outcome'], string> = {
  sent: 'the digest was sent.',
  'dry-run': 'this is a dry run; the digest would be:',
  empty: 'there is nothing to say.',
  'done-before': 'no digest is due until its next scheduled time.',
  failed: 'the digest failed.',
};

const WAITS: Record<string, string> = {
  'dry-run': 'With "dryRun: false", findings would be',
  'ticket-limit': 'Over a daily ticket limit, to follow on later days',
  approval: 'Waiting for approval',
  unapproved: 'Not approved within 7 days; set them by hand, or "release" their project to ask again',
  'dismissal-limit': 'Held by a dismissal limit',
};

function counted(counts: Partial<Record<string, number>>, infix = ''): string {
  return Object.entries(PHRASES)
    .flatMap(([action, phrase]) => (counts[action] ? [`${formatCount(counts[action])} ${infix}${phrase}`] : []))
    .join(', ');
}

function firstOf(lines: string[], maxLines: number): string[] {
  return lines.length <= maxLines
    ? lines
    : [...lines.slice(0, maxLines), styled('dim', `and ${lines.length - maxLines} more`)];
}

/** What was written to the sources and Jira, in a few lines. */
export function changeLines(
  { sources, triaged, awaitingApproval, ticketsOpened, ticketsChanged, ticketsAdopted }: Outcome,
  maxLines = MAX_LINES,
): string[] {
  const inSources = [counted(triaged), awaitingApproval && `${awaitingApproval} awaiting approval`]
    .filter(Boolean)
    .join(', ');
  const inJira = [
    ticketsOpened.length && `${plural(ticketsOpened.length, 'ticket')} opened`,
    ticketsChanged.length && `${plural(new Set(ticketsChanged.map(({ key }) => key)).size, 'ticket')} changed`,
    ticketsAdopted && `${plural(ticketsAdopted, 'existing ticket')} adopted`,
  ]
    .filter(Boolean)
    .join(', ');
  const [where = 'Triage'] = sources.length === 1 ? titlesWithTriage(sources) : [];
  const ticketLines = [...ticketsOpened, ...ticketsChanged].map(
    (ticket) =>
      `${oneLine(ticket.key).padEnd(7)} ${truncate(oneLine('detail' in ticket ? ticket.detail : ticket.summary), 100)}`,
  );
  return [
    ...(inSources ? [`${styled('bold', where)}${' '.repeat(9 - where.length)}${inSources}`] : []),
    ...(inJira ? [`${styled('bold', 'Jira')}     ${inJira}`] : []),
    ...firstOf(ticketLines, maxLines).map((line) => `         ${line}`),
  ];
}

export function noticeLines(
  { warnings, problems }: Pick<Outcome, 'warnings' | 'problems'>,
  maxLines = MAX_LINES,
): string[] {
  const warningLines = warnings.map((warning) => styled('yellow', `Warning: ${warning}`));
  const problemLines = problems.map((problem) => styled('red', `Problem: ${problem}`));
  return [...firstOf(warningLines, maxLines), ...firstOf(problemLines, maxLines)];
}

export function waitingLines(waiting: Outcome['waiting']): string[] {
  return [...groupBy(waiting, ({ why }) => why)].map(([why, entries]) => {
    const counts = Object.fromEntries(entries.map(({ action, findings }) => [action, findings]));
    return `${WAITS[why] ?? 'Left for the next pass'}: ${counted(counts, why === 'dry-run' ? '' : 'to be ')}.`;
  });
}

export function summaryLines(outcome: Outcome, maxLines = MAX_LINES): string[] {
  const changes = changeLines(outcome, maxLines);
  const waiting = waitingLines(outcome.waiting);
  const isQuiet = changes.length + waiting.length + outcome.problems.length === 0;
  return [
    `Read ${plural(outcome.findingsRead, 'finding')} in ${plural(outcome.projects, 'project')}.${outcome.dryRun ? ' This is a dry run: nothing was written.' : ''}`,
    ...changes,
    ...waiting,
    ...(isQuiet ? ['Nothing to change.'] : []),
    ...noticeLines(outcome),
  ];
}
