/** Keeps an open ticket true to what its findings say. */
import { fingerprint } from '../lib/document/fingerprint.ts';
import { isPermanent } from '../lib/errors.ts';
import { type Finding, SEVERITIES } from '../lib/finding.ts';
import { richText } from '../lib/jira/dialect.ts';
import type { Edit } from '../lib/jira/edit.ts';
import type { Issue } from '../lib/jira/issue.ts';
import { getIssue } from '../lib/jira/issues.ts';
import type { Ticket } from '../lib/ledger/tickets.ts';
import { describedOf, type Differences, differencesFrom } from '../lib/lifecycle/described.ts';
import { type OpenMember, openOf } from '../lib/lifecycle/members.ts';
import type { Move } from '../lib/lifecycle/situation.ts';
import { isNonEmpty, isPresent, mapNonEmpty, type NonEmpty, unique } from '../lib/lists.ts';
import { priorityFor, ruleNamed } from '../lib/policy/ticket.ts';
import { digest } from '../lib/text.ts';
import { progressComment, tally, upgradeComment, worsenedComment } from '../lib/ticket/comments.ts';
import { descriptionOf } from '../lib/ticket/description.ts';
import { byUrgency } from '../lib/ticket/group.ts';
import { summaryOf } from '../lib/ticket/summary.ts';
import { commentOnce, edit, save, tell, type Tending } from './tending.ts';
import { enriched } from './upkeep.ts';

type Texts = Record<'summary' | 'description', unknown>;

const MAX_UNCONFIRMED = 40;

/** Whether a field holds what we last wrote, and so not a person's edit. */
function isOurs({ written }: Ticket, field: keyof Texts | 'dueDate', shown: string | undefined): boolean {
  return shown === written?.[field] || written?.unconfirmed?.includes(shown ?? '') === true;
}

function textsOf({ desk, ticket }: Tending, findings: NonEmpty<Finding>): Texts {
  const rule = ticket.cohorts[0]?.rule ?? '';
  const cause = { rule, reason: ticket.reason, replaces: ticket.replaces };
  return {
    summary: summaryOf(findings, rule, ticket.summaryTemplate),
    description: richText(desk.jira, descriptionOf(findings, cause, desk.policy.timeZone)),
  };
}

/** The priority that the policy gives a worsened finding's ticket, unless a person has chosen another since. */
function raiseFor({ desk, ticket }: Tending, member: OpenMember, { rankBefore }: Differences): Edit['raisePriority'] {
  const { policy } = desk;
  if (!policy.jira) return undefined;
  const first = ticket.cohorts.find(({ ids }) => ids.includes(member.id))?.rule ?? '';
  const rules = unique([first, ...member.matched]).map((name) => ruleNamed(policy, name));
  const subject = { finding: member.finding, isNew: member.subject.isNew, isWorsened: true, now: desk.now() };
  const to = priorityFor(policy, rules, subject);
  const before = SEVERITIES[rankBefore];
  const ours = [ticket.written?.priority, before && policy.jira.priorities[before]].filter(isPresent);
  const escalated = [policy.lifecycle.onOverdue.priority].filter(isPresent).filter(() => ticket.escalated);
  return to === undefined ? undefined : { to, onlyFrom: ours.length > 0 ? [...ours, ...escalated] : undefined };
}

/** Writes the texts that no person has edited, and returns which fields were written and what the texts now are. */
async function rewrite(
  tending: Tending,
  issue: Issue,
  findings: NonEmpty<Finding>,
  { dueDate, raisePriority }: { dueDate: string | undefined; raisePriority: Edit['raisePriority'] },
): Promise<{ changed: string[]; prints: Partial<Record<keyof Texts, string>> }> {
  const { desk, ticket } = tending;
  const texts = textsOf(tending, findings);
  const isDateStale = isOurs(ticket, 'dueDate', issue.dueDate) && issue.dueDate !== dueDate;
  const set: Record<string, unknown> = isDateStale ? { duedate: dueDate ?? null } : {};
  const prints: Partial<Record<keyof Texts, string>> = {};
  for (const field of ['summary', 'description'] as const) {
    const [shown, wanted] = [fingerprint(issue[field]), fingerprint(texts[field])];
    if (shown === wanted) prints[field] = wanted;
    else if (isOurs(ticket, field, shown)) set[field] = texts[field];
  }
  // If the answer is lost and the findings change again, these must not be taken for a person's.
  const sending = Object.entries(set).map(([field, value]) =>
    field === 'duedate' ? (dueDate ?? '') : fingerprint(value),
  );
  const unconfirmed = unique([...(ticket.written?.unconfirmed ?? []), ...sending]);
  if (ticket.written && sending.length > 0)
    await save(tending, { written: { ...ticket.written, unconfirmed: unconfirmed.slice(-MAX_UNCONFIRMED) } });
  try {
    const changed = await edit({ ...tending, issue }, { set, raisePriority });
    for (const field of ['summary', 'description'] as const)
      if (changed.includes(field)) prints[field] = fingerprint(texts[field]);
    return { changed, prints };
  } catch (error) {
    if (!isPermanent(error) || !findings.some(({ extras }) => extras)) throw error;
    desk.warnOnce(`Jira refused a description with extras, so it goes without them. ${error.message}`);
    return rewrite(
      tending,
      issue,
      mapNonEmpty(findings, (finding) => ({ ...finding, extras: undefined })),
      { dueDate, raisePriority },
    );
  }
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
  const change = digest([JSON.stringify(before?.described), JSON.stringify(described)], 12);
  const upgraded = prints.description ? [] : differences.upgraded.filter(({ component }) => component?.nearestUpgrade);
  const isCertain = tending.members.every(({ state }) => state !== 'unknown');
  const hasProgress =
    !prints.description && isCertain && open.length < tending.members.length && members !== before?.members;
  if (isNonEmpty(worsened))
    await commentOnce(tending, `worsened-${change}`, worsenedComment(SEVERITIES[rankBefore], worsened));
  else if (upgraded.length > 0) await commentOnce(tending, `upgrade-${change}`, upgradeComment(upgraded));
  if (hasProgress)
    await commentOnce(tending, `progress-${before?.members}-${members}`, progressComment(tending.members));
  const priority = raisePriority?.to ?? before?.priority;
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
