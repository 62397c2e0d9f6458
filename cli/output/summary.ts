import type { Delivery } from '../../functions/digest/digest.ts';
import { titlesWithTriage } from '../../functions/lib/model/source-kind.ts';
import { groupBy } from '../../functions/lib/util/lists.ts';
import { formatCount, oneLine, plural, truncate } from '../../functions/lib/util/text.ts';
import type { Action, Outcome } from '../outcome.ts';
import { styled } from './terminal.ts';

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
  const tickets = [
    ...ticketsOpened.map(({ key, summary }) => [key, summary]),
    ...ticketsChanged.map(({ key, detail }) => [key, detail]),
  ];
  const ticketLines = tickets.map(
    ([key = '', text = '']) => `${oneLine(key).padEnd(7)} ${truncate(oneLine(text), 100)}`,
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
  return [
    ...firstOf(
      warnings.map((warning) => styled('yellow', `Warning: ${warning}`)),
      maxLines,
    ),
    ...firstOf(
      problems.map((problem) => styled('red', `Problem: ${problem}`)),
      maxLines,
    ),
  ];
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
