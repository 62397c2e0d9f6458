import { isPermanent } from '../lib/errors.ts';
import type { Finding } from '../lib/finding.ts';
import { commentMarks } from '../lib/jira/comments.ts';
import { writeCoverage } from '../lib/jira/issues.ts';
import { type Cohort, membersOf, type Ticket } from '../lib/ledger/tickets.ts';
import { type OpenMember, openOf } from '../lib/lifecycle/members.ts';
import type { Move } from '../lib/lifecycle/situation.ts';
import { isNonEmpty, mapNonEmpty, type NonEmpty } from '../lib/lists.ts';
import { describe } from '../lib/policy/conditions.ts';
import { ruleNamed, stillIncluded } from '../lib/policy/ticket.ts';
import { plural } from '../lib/text.ts';
import { overdueComment, strandedComment } from '../lib/ticket/comments.ts';
import { joinedComment } from '../lib/ticket/description.ts';
import { byUrgency, dueDateOf } from '../lib/ticket/group.ts';
import { readExtras } from './extras.ts';
import { linkBack } from './link-back.ts';
import { commentOnce, edit, save, tell, type Tending } from './tending.ts';

function recordCoverage({ desk, identity }: Tending, { id, cohorts }: Pick<Ticket, 'id' | 'cohorts'>): Promise<void> {
  return writeCoverage(desk.jira, id, {
    identity,
    projectId: desk.project.id,
    rule: cohorts[0]?.rule ?? '',
    findings: membersOf({ cohorts }),
  });
}

export async function enriched({ desk, ticket }: Tending, findings: NonEmpty<Finding>): Promise<NonEmpty<Finding>> {
  const cohorts = ticket.cohorts.filter(({ include, orphaned }) => include && !orphaned);
  const wanted = findings.map((finding) => ({
    finding,
    include: stillIncluded(desk.policy, cohorts.find(({ ids }) => ids.includes(finding.id))?.include),
  }));
  return mapNonEmpty(findings, await readExtras(desk, [wanted]));
}

/** A closing speaks only for findings that its maker could see. Those that were joining and had no comment yet are owed another ticket. */
export async function disown(tending: Tending, joining: Cohort[]): Promise<void> {
  const { desk, ticket } = tending;
  const marks = await commentMarks(desk.jira, ticket.id);
  const seen = joining.filter(({ announcement }) => marks.has(announcement?.mark ?? ''));
  const cohorts = ticket.cohorts.map((cohort) =>
    joining.includes(cohort) ? { ...cohort, announcement: undefined, orphaned: !seen.includes(cohort) } : cohort,
  );
  if (seen.length > 0) {
    await linkBack(desk, [{ ...ticket, cohorts: seen }]);
    await recordCoverage(tending, { ...ticket, cohorts }).catch((error: unknown) => {
      if (!isPermanent(error)) throw error;
      desk.warnOnce(`${ticket.key} is read-only, so only the ledger knows of its latest findings.`);
    });
  }
  await save(tending, { cohorts });
  const stillOn = new Set(membersOf({ cohorts }));
  tending.members = tending.members.filter(({ id }) => stillOn.has(id));
}

/** Tells Jira and Polaris of the findings that have joined the ticket. */
export async function announce(tending: Tending, joined: Cohort[]): Promise<void> {
  const { desk, ticket, members } = tending;
  const { policy } = desk;
  for (const { ids, rule, announcement } of joined) {
    const findings = openOf(members)
      .flatMap(({ id, finding }) => (ids.includes(id) ? [finding] : []))
      .toSorted(byUrgency);
    if (!announcement || !isNonEmpty(findings)) continue;
    // Only findings more severe than the earlier ones overrule a priority that a person lowered.
    const raisePriority = announcement.priority
      ? { to: announcement.priority, above: ticket.written?.priority }
      : undefined;
    const raised =
      announcement.priority !== ticket.written?.priority && (await edit(tending, { raisePriority })).length > 0;
    if (raised) tending.issue = { ...tending.issue, priority: { name: announcement.priority } };
    const reason = describe(ruleNamed(policy, rule).when);
    const introduce = (some: NonEmpty<Finding>): Promise<boolean> =>
      commentOnce(tending, announcement.mark, joinedComment(some, { rule, reason }, policy.timeZone));
    const rich = await enriched(tending, findings);
    await introduce(rich).catch((error: unknown) => {
      if (!isPermanent(error) || !rich.some(({ extras }) => extras)) throw error;
      desk.warnOnce(`Jira refused a comment with extras, so it goes without them. ${error.message}`);
      return introduce(findings);
    });
    if (raised && ticket.written)
      await save(tending, { written: { ...ticket.written, priority: announcement.priority } });
    tell(tending, 'joined', `gained ${plural(findings.length, 'finding')}`);
  }
  await recordCoverage(tending, ticket);
  await linkBack(desk, [{ ...ticket, cohorts: joined }]);
  await save(tending, {
    cohorts: ticket.cohorts.map((cohort) =>
      joined.includes(cohort) ? { ...cohort, announcement: undefined } : cohort,
    ),
  });
}

export async function escalate(tending: Tending, overdue: OpenMember[]): Promise<void> {
  const {
    lifecycle: { onOverdue },
    timeZone,
  } = tending.desk.policy;
  const findings = overdue.map(({ finding }) => finding).toSorted(byUrgency);
  const dueDate = dueDateOf(findings, timeZone) ?? '';
  // A new ledger would make the same mark. The comment goes last, so that it proves the whole was done.
  const mark = `overdue-${dueDate}`;
  if (!(await commentMarks(tending.desk.jira, tending.ticket.id)).has(mark)) {
    await edit(tending, {
      addLabels: onOverdue.labels,
      raisePriority: onOverdue.priority ? { to: onOverdue.priority } : undefined,
    });
    await commentOnce(tending, mark, overdueComment(dueDate, findings), { isFresh: true });
    tell(tending, 'escalated', `escalated: overdue since ${dueDate}`);
  }
  await save(tending, { escalated: true });
}

export async function strand(tending: Tending, why: Extract<Move, { kind: 'strand' }>['why']): Promise<void> {
  const isTold = await commentOnce(tending, `stranded-${why}`, strandedComment(why, tending.members));
  await save(tending, { stranded: { why, since: tending.desk.now() } });
  const cause = why === 'excluded' ? 'its findings are excluded' : 'its project is gone';
  if (isTold) tell(tending, 'stranded', `can no longer be followed: ${cause}`);
}
