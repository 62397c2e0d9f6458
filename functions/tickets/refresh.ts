/** Keeps an open ticket true to what its findings say. */
import { SEVERITIES } from '../lib/finding.ts';
import type { Edit } from '../lib/jira/edit.ts';
import { getIssue } from '../lib/jira/issues.ts';
import { isNamed } from '../lib/jira/names.ts';
import { describedOf, type Differences, differencesFrom } from '../lib/lifecycle/described.ts';
import { type OpenMember, openOf } from '../lib/lifecycle/members.ts';
import type { Move } from '../lib/lifecycle/situation.ts';
import { isNonEmpty, isPresent, unique } from '../lib/lists.ts';
import { priorityFor, ruleNamed } from '../lib/policy/ticket.ts';
import { digest } from '../lib/text.ts';
import { progressComment, tally, upgradeComment, worsenedComment } from '../lib/ticket/comments.ts';
import { byUrgency } from '../lib/ticket/group.ts';
import { rewrite } from './rewrite.ts';
import { commentOnce, save, tell, type Tending } from './tending.ts';
import { enriched } from './upkeep.ts';

/** The priority that the policy gives a worsened finding's ticket, unless a person has chosen another since. */
function raiseFor({ desk, ticket }: Tending, member: OpenMember, { rankBefore }: Differences): Edit['raisePriority'] {
  const { policy } = desk;
  if (!policy.jira) return undefined;
  const first = ticket.cohorts.find(({ ids }) => ids.includes(member.id))?.rule ?? '';
  const rules = unique([first, ...member.matched]).map((name) => ruleNamed(policy, name));
  const subject = { finding: member.finding, isNew: member.subject.isNew, isWorsened: true, now: desk.now() };
  const to = priorityFor(policy, rules, subject);
  const before = SEVERITIES[rankBefore];
  const ours = ticket.written?.priority ?? (before && policy.jira.priorities[before]);
  const escalated = [policy.lifecycle.onOverdue.priority].filter(isPresent).filter(() => ticket.escalated);
  return to === undefined ? undefined : { to, onlyFrom: ours === undefined ? undefined : [ours, ...escalated] };
}

/** Brings the due date, the text and the priority in line with the open findings, except where a person has edited them. */
export async function refresh(
  tending: Tending,
  { dueDate, members }: Extract<Move, { kind: 'refresh' }>,
): Promise<void> {
  const { desk, ticket } = tending;
  const open = openOf(tending.members).toSorted((a, b) => byUrgency(a.finding, b.finding));
  const findings = open.map(({ finding }) => finding);
  if (!isNonEmpty(findings)) return;
  const before = ticket.written;
  const issue = (await getIssue(desk.jira, ticket.id)) ?? tending.issue;
  const differences = differencesFrom(before?.described, findings);
  const { worsened, rankBefore } = differences;
  const worst = open.find(({ id }) => id === worsened[0]?.id);
  const raisePriority = worst && raiseFor(tending, worst, differences);
  const { changed, prints } = await rewrite(tending, issue, await enriched(tending, findings), {
    dueDate,
    raisePriority,
  });

  const described = { ...before?.described, ...describedOf(findings) };
  // A mark holds only what its comment says, so that it is the same if the comment's answer is lost and a line moves.
  const markOf = (kind: string, said: unknown): string =>
    `${kind}-${digest([JSON.stringify([before?.described, said])], 12)}`;
  const upgraded = prints.description ? [] : differences.upgraded.filter(({ component }) => component?.nearestUpgrade);
  const isCertain = tending.members.every(({ state }) => state !== 'unknown');
  const hasProgress =
    !prints.description && isCertain && open.length < tending.members.length && members !== before?.members;
  if (isNonEmpty(worsened))
    await commentOnce(
      tending,
      markOf('worsened', worsened[0].severity),
      worsenedComment(SEVERITIES[rankBefore], worsened),
    );
  else if (upgraded.length > 0)
    await commentOnce(
      tending,
      markOf(
        'upgrade',
        upgraded.map(({ component }) => component?.nearestUpgrade),
      ),
      upgradeComment(upgraded),
    );
  if (hasProgress)
    await commentOnce(tending, `progress-${before?.members}-${members}`, progressComment(tending.members));
  const isRaised = raisePriority && (changed.includes('priority') || isNamed(issue.priority ?? {}, raisePriority.to));
  const priority = isRaised ? raisePriority.to : before?.priority;
  await save(tending, {
    written: {
      ...before,
      ...prints,
      dueDate,
      members,
      priority,
      described,
      awaitsScan: undefined,
      unconfirmed: undefined,
    },
  });
  if (changed.includes('priority')) tending.issue = { ...tending.issue, priority: { name: priority } };

  const details = [
    worst && `now ${worst.finding.severity}`,
    members !== before?.members && tally(tending.members),
    changed.includes('duedate') && (dueDate ? `due ${dueDate}` : 'no due date'),
  ];
  if (changed.length > 0 || worst || upgraded.length > 0 || hasProgress)
    tell(tending, 'updated', `updated: ${details.filter(Boolean).join(', ') || 'its text'}`);
}
