/** The move that keeps an open ticket's text, due date and priority current, except where a person has edited them. */

import { richText } from '../../lib/jira/api.ts';
import { addComment, commentMarks } from '../../lib/jira/comments.ts';
import type { Edit } from '../../lib/jira/edit.ts';
import { getIssue } from '../../lib/jira/issues.ts';
import { type Document, fingerprint } from '../../lib/jira/markup.ts';
import { type Finding, SEVERITIES } from '../../lib/model/finding.ts';
import { isNamed, type Issue } from '../../lib/model/issue.ts';
import { exploitedCves } from '../../lib/model/risk.ts';
import type { Written } from '../../lib/model/ticket.ts';
import { priorityFor } from '../../lib/policy/ticket.ts';
import { type Differences, differencesFrom, undescribed, refreshed } from '../../lib/tickets/described.ts';
import type { JiraMove } from '../../lib/tickets/next-move.ts';
import { allKnown } from '../../lib/tickets/situation.ts';
import {
  exploitedComment,
  progressComment,
  tally,
  upgradeComment,
  worsenedComment,
} from '../../lib/tickets/text/comments.ts';
import { descriptionOf } from '../../lib/tickets/text/description.ts';
import { summaryOf } from '../../lib/tickets/text/summary.ts';
import { isPermanent, messageOf } from '../../lib/util/errors.ts';
import { isNonEmpty, isPresent, type NonEmpty, unique } from '../../lib/util/lists.ts';
import { shortHash } from '../../lib/util/text.ts';
import {
  conditionInputOf,
  edit,
  emitChange,
  readTextInput,
  saveContents,
  rulesOf,
  type TextInput,
  type TicketSync,
  withExtrasIfAccepted,
} from './ticket-sync.ts';

type RefreshMove = Extract<JiraMove, { kind: 'refresh' }>;
const TEXT_FIELDS = ['summary', 'description'] as const;
type Fingerprints = Pick<Written, (typeof TEXT_FIELDS)[number]>;

const MAX_UNCONFIRMED = 40;

/** What a refresh is made from. The issue is read by itself, since a bulk read lacks its description. */
interface Refresh extends RefreshMove {
  sync: TicketSync;
  issue: Issue;
  text: TextInput;
  differences: Differences;
}

async function readRefresh(sync: TicketSync, move: RefreshMove): Promise<Refresh> {
  const text = await readTextInput(sync, move.open);
  const issue = (await getIssue(sync.context.jira, sync.ticket.id)) ?? sync.issue;
  return { ...move, sync, issue, text, differences: differencesFrom(sync.ticket.written?.described, text.findings) };
}

/** The fields that are out of date and still hold what we last wrote, and the fingerprints of the texts that are current. */
function fieldsToWrite(
  { sync: { context, ticket }, issue, text, dueDate }: Refresh,
  findings: NonEmpty<Finding>,
): { set: Record<string, unknown>; current: Fingerprints } {
  const { written, reason, replaces, summaryTemplate } = ticket;
  const isOurs = (field: keyof Fingerprints | 'dueDate', shown: string | undefined): boolean =>
    shown === written?.[field] || written?.unconfirmed?.includes(shown ?? '') === true;
  const rule = ticket.findingBatches[0]?.rule ?? '';
  const description = descriptionOf(findings, { ...text, rule, reason, replaces }, context.policy.timeZone);
  const texts = {
    summary: summaryOf(findings, rule, summaryTemplate),
    description: richText(context.jira, description),
  };
  const isDateStale = isOurs('dueDate', issue.dueDate) && issue.dueDate !== dueDate;
  const set: Record<string, unknown> = isDateStale ? { duedate: dueDate ?? null } : {};
  const current: Fingerprints = {};
  for (const field of TEXT_FIELDS) {
    const [shown, wanted] = [fingerprint(issue[field]), fingerprint(texts[field])];
    if (shown === wanted) current[field] = wanted;
    else if (isOurs(field, shown)) set[field] = texts[field];
  }
  return { set, current };
}

/** The priority that the policy gives the ticket for a worsened or returned finding, unless a person has chosen another since. */
function priorityToRaise({ sync, open, differences }: Refresh): Edit['raisePriority'] {
  const { worsened, exploited, rankBefore } = differences;
  const { context, ticket } = sync;
  const { policy } = context;
  const risen = open.find(({ id }) => id === (worsened[0] ?? exploited[0])?.id);
  const { described, priority } = ticket.written ?? {};
  // A finding that was fixed when its batch was announced raised no priority then, and the text has never described it.
  const isNewToText = (finding: Finding): boolean =>
    described !== undefined && undescribed(described, [finding]).length > 0;
  const worst = risen ?? (priority ? open.find(({ finding }) => isNewToText(finding)) : undefined);
  const input = worst && { ...conditionInputOf(sync, worst), ...(risen && { isWorsened: true }) };
  const to = input && priorityFor(policy, rulesOf(sync, worst), input);
  if (to === undefined) return undefined;
  const before = SEVERITIES[rankBefore];
  const ours = priority ?? (before && context.jira.policy.priorities[before]);
  const escalated = ticket.escalated ? policy.lifecycle.onOverdue.priority : undefined;
  return { to, onlyFrom: ours === undefined ? undefined : [ours, escalated].filter(isPresent) };
}

/** Returns the ids of the fields that were written, and the fingerprints of the texts that are current now. */
async function writeFields(
  refresh: Refresh,
  findings: NonEmpty<Finding>,
  raisePriority: Edit['raisePriority'],
): Promise<{ changed: string[]; current: Fingerprints }> {
  const { sync, issue, dueDate = '' } = refresh;
  const { written, key } = sync.ticket;
  const { set, current } = fieldsToWrite(refresh, findings);
  // If the response is lost and the findings change again, these values must not be taken for a person's.
  const sending = Object.entries(set).map(([field, value]) => (field === 'duedate' ? dueDate : fingerprint(value)));
  const unconfirmed = unique([...(written?.unconfirmed ?? []), ...sending]).slice(-MAX_UNCONFIRMED);
  if (written && sending.length > 0) await saveContents(sync, { written: { ...written, unconfirmed } });
  const changed = await edit({ ...sync, issue }, { set, raisePriority }).catch(async (error: unknown) => {
    // A firewall can refuse even a description without extras, which is not worth the other fields.
    const { description, ...others } = set;
    const maySkip = isPermanent(error) && description && !findings.some(({ extras }) => extras);
    const changedOthers = maySkip ? await edit({ ...sync, issue }, { set: others, raisePriority }) : [];
    if (changedOthers.length === 0) throw error;
    sync.context.warnOnce(`Jira refused the new description of ${key}. ${messageOf(error)}`);
    return changedOthers;
  });
  for (const field of TEXT_FIELDS) if (changed.includes(field)) current[field] = fingerprint(set[field]);
  return { changed, current };
}

/** The comments that the changes call for, by mark. Where the description cannot say something, a comment does. */
function commentsFor(
  { sync, open, members, differences }: Refresh,
  isDescriptionCurrent: boolean,
): Map<string, Document> {
  const { written } = sync.ticket;
  const { timeZone } = sync.context.policy;
  const { worsened, exploited, rankBefore } = differences;
  const upgraded = isDescriptionCurrent
    ? []
    : differences.upgraded.filter(({ component }) => component?.nearestUpgrade);
  // A mark has the kind, the earlier state and, last, what the comment says. A moved line number changes none of them.
  const hash = (...values: unknown[]): string => shortHash([JSON.stringify(values)], 12);
  const markOf = (kind: string, said: unknown, [{ id }]: NonEmpty<Finding>): string =>
    `${kind}-${hash(written?.described, said)}-${hash(id, said)}`;
  const comments = new Map<string, Document>();
  if (isNonEmpty(worsened))
    comments.set(markOf('worsened', worsened[0].severity, worsened), worsenedComment(SEVERITIES[rankBefore], worsened));
  else if (isNonEmpty(upgraded)) {
    const versions = upgraded.map(({ component }) => component?.nearestUpgrade);
    comments.set(markOf('upgrade', versions, upgraded), upgradeComment(upgraded));
  }
  if (exploited.length > 0)
    comments.set(`exploited-${shortHash(exploitedCves(exploited), 12)}`, exploitedComment(exploited));
  const hasProgress = allKnown(sync.members) && open.length < sync.members.length && members !== written?.members;
  if (hasProgress && !isDescriptionCurrent)
    comments.set(`progress-${written?.members}-${members}`, progressComment(sync.members, timeZone));
  return comments;
}

async function notYetPosted(sync: TicketSync, comments: Map<string, Document>): Promise<[string, Document][]> {
  if (comments.size === 0) return [];
  const marks = [...(await commentMarks(sync.context.jira, sync.ticket.id))];
  return [...comments].filter(([mark]) => {
    const [kind, state, said] = mark.split('-');
    // A restored ledger may remember another earlier state. Earlier releases ended some marks after the state.
    const isLastSaid = marks.findLast((one) => one.startsWith(`${kind}-`))?.endsWith(`-${said}`);
    return !isLastSaid && !marks.includes(mark) && !marks.includes(`${kind}-${state}`);
  });
}

/** False if the refresh would change only the ledger, as when a person has taken over the ticket's text. */
export async function wouldRefresh(sync: TicketSync, move: RefreshMove): Promise<boolean> {
  const refresh = await readRefresh(sync, move);
  const { set, current } = fieldsToWrite(refresh, refresh.text.withExtras);
  if (Object.keys(set).length > 0) return true;
  return (await notYetPosted(sync, commentsFor(refresh, current.description !== undefined))).length > 0;
}

export async function refreshTicket(sync: TicketSync, move: RefreshMove): Promise<void> {
  const { dueDate, members } = move;
  const before = sync.ticket.written;
  const refresh = await readRefresh(sync, move);
  const { issue, text, differences } = refresh;
  const raise = priorityToRaise(refresh);
  const { changed, current } = await withExtrasIfAccepted(sync, 'description', text, (findings) =>
    writeFields(refresh, findings, raise),
  );
  const comments = commentsFor(refresh, current.description !== undefined);
  for (const [mark, body] of await notYetPosted(sync, comments))
    await addComment(sync.context.jira, issue.id, body, mark);

  const isRaised = raise && (changed.includes('priority') || isNamed(issue.priority ?? {}, raise.to));
  const priority = isRaised ? raise.to : before?.priority;
  await saveContents(sync, { written: { ...refreshed(before, move, text.findings), ...current, priority } });
  if (changed.includes('priority')) sync.issue = { ...sync.issue, priority: { name: priority } };

  const details = [
    differences.worsened[0] && `now ${differences.worsened[0].severity}`,
    differences.exploited.length > 0 && 'known to be exploited',
    members !== before?.members && tally(sync.members),
    changed.includes('duedate') && (dueDate ? `due ${dueDate}` : 'no due date'),
  ];
  if (changed.length + comments.size > 0)
    emitChange(sync, 'updated', `updated: ${details.filter(Boolean).join(', ') || 'its text'}`);
}
