/** Keeps an open ticket true to what its findings say. */
import {
  exploitedComment,
  progressComment,
  tally,
  upgradeComment,
  worsenedComment,
} from '../../lib/tickets/text/comments.ts';
import { byUrgency } from '../../lib/tickets/text/group.ts';
import { addComment, commentMarks } from '../../lib/jira/comments.ts';
import type { Edit } from '../../lib/jira/edit.ts';
import { getIssue } from '../../lib/jira/issues.ts';
import { describedOf, type Differences, differencesFrom } from '../../lib/tickets/described.ts';
import { type OpenMember, openOf } from '../../lib/tickets/members.ts';
import type { Move } from '../../lib/tickets/situation.ts';
import { SEVERITIES } from '../../lib/model/finding.ts';
import { isNamed } from '../../lib/model/issue.ts';
import { exploitedCves } from '../../lib/model/risk.ts';
import { priorityFor } from '../../lib/policy/ticket.ts';
import { isNonEmpty, isPresent } from '../../lib/util/lists.ts';
import { shortHash } from '../../lib/util/text.ts';
import { conditionInputOf, enriched, materialFor, rulesOf } from './material.ts';
import { rewrite } from './rewrite.ts';
import { commentOnce, emitChange, save, type TicketSync } from './ticket-sync.ts';

/** The priority that the policy gives a worsened finding's ticket, unless a person has chosen another since. */
function raiseFor(sync: TicketSync, member: OpenMember, { rankBefore }: Differences): Edit['raisePriority'] {
  const { context, ticket } = sync;
  const { policy } = context;
  if (!policy.jira) return undefined;
  const to = priorityFor(policy, rulesOf(sync, member), { ...conditionInputOf(sync, member), isWorsened: true });
  const before = SEVERITIES[rankBefore];
  const ours = ticket.written?.priority ?? (before && policy.jira.priorities[before]);
  const escalated = [policy.lifecycle.onOverdue.priority].filter(isPresent).filter(() => ticket.escalated);
  return to === undefined ? undefined : { to, onlyFrom: ours === undefined ? undefined : [ours, ...escalated] };
}

/** A restored ledger may remember another state before this one, so the last such comment is looked at too. */
async function commentOnProgress(sync: TicketSync, members: string): Promise<void> {
  const { context, ticket } = sync;
  const mark = `progress-${ticket.written?.members}-${members}`;
  const marks = [...(await commentMarks(context.jira, ticket.id))];
  if (marks.includes(mark) || marks.findLast((one) => one.startsWith('progress-'))?.endsWith(`-${members}`)) return;
  await addComment(context.jira, ticket.id, progressComment(sync.members, context.policy.timeZone), mark);
}

/** Brings the due date, the text and the priority in line with the open findings, except where a person has edited them. */
export async function refresh(
  sync: TicketSync,
  { dueDate, members }: Extract<Move, { kind: 'refresh' }>,
): Promise<void> {
  const { context, ticket } = sync;
  const open = openOf(sync.members).toSorted((a, b) => byUrgency(a.finding, b.finding));
  if (!isNonEmpty(open)) return;
  const material = await materialFor(sync, open);
  const { findings } = material;
  const before = ticket.written;
  const issue = (await getIssue(context.jira, ticket.id)) ?? sync.issue;
  const differences = differencesFrom(before?.described, findings);
  const { worsened, exploited, rankBefore } = differences;
  const worst = open.find(({ id }) => id === (worsened[0] ?? exploited[0])?.id);
  const raisePriority = worst && raiseFor(sync, worst, differences);
  const { changed, fingerprints } = await rewrite(
    sync,
    issue,
    { ...material, findings: await enriched(sync, findings) },
    {
      dueDate,
      raisePriority,
    },
  );

  const described = { ...before?.described, ...describedOf(findings) };
  // A mark holds only what its comment says, so that it is the same if the comment's answer is lost and a line moves.
  const markOf = (kind: string, said: unknown): string =>
    `${kind}-${shortHash([JSON.stringify([before?.described, said])], 12)}`;
  const upgraded = fingerprints.description
    ? []
    : differences.upgraded.filter(({ component }) => component?.nearestUpgrade);
  const isCertain = sync.members.every(({ state }) => state !== 'unknown');
  const hasProgress =
    !fingerprints.description && isCertain && open.length < sync.members.length && members !== before?.members;
  if (isNonEmpty(worsened))
    await commentOnce(
      sync,
      markOf('worsened', worsened[0].severity),
      worsenedComment(SEVERITIES[rankBefore], worsened),
    );
  else if (isNonEmpty(upgraded))
    await commentOnce(
      sync,
      markOf(
        'upgrade',
        upgraded.map(({ component }) => component?.nearestUpgrade),
      ),
      upgradeComment(upgraded),
    );
  if (exploited.length > 0)
    await commentOnce(sync, `exploited-${shortHash(exploitedCves(exploited), 12)}`, exploitedComment(exploited));
  if (hasProgress) await commentOnProgress(sync, members);
  const isRaised = raisePriority && (changed.includes('priority') || isNamed(issue.priority ?? {}, raisePriority.to));
  const priority = isRaised ? raisePriority.to : before?.priority;
  await save(sync, {
    written: {
      ...before,
      ...fingerprints,
      dueDate,
      members,
      priority,
      described,
      awaitsScan: undefined,
      unconfirmed: undefined,
    },
  });
  if (changed.includes('priority')) sync.issue = { ...sync.issue, priority: { name: priority } };

  const details = [
    worsened[0] && `now ${worsened[0].severity}`,
    exploited.length > 0 && 'known to be exploited',
    members !== before?.members && tally(sync.members),
    changed.includes('duedate') && (dueDate ? `due ${dueDate}` : 'no due date'),
  ];
  if (changed.length > 0 || worst || upgraded.length > 0 || hasProgress)
    emitChange(sync, 'updated', `updated: ${details.filter(Boolean).join(', ') || 'its text'}`);
}
