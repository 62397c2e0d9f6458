import { overdueComment, strandedComment } from '../../lib/tickets/text/comments.ts';
import { joinedComment } from '../../lib/tickets/text/description.ts';
import { byUrgency, dueDateOf } from '../../lib/tickets/text/group.ts';
import { placeholdersOf } from '../../lib/tickets/text/summary.ts';
import { labelsOf } from '../../lib/tickets/text/templates.ts';
import { commentMarks } from '../../lib/jira/comments.ts';
import { writeCoverage } from '../../lib/jira/issues.ts';
import { type OpenMember, openOf } from '../../lib/tickets/members.ts';
import type { Move } from '../../lib/tickets/situation.ts';
import type { Finding } from '../../lib/model/finding.ts';
import { type FindingBatch, membersOf, type Ticket } from '../../lib/model/ticket.ts';
import { describe } from '../../lib/policy/conditions.ts';
import { ruleNamed } from '../../lib/policy/ticket.ts';
import { isPermanent } from '../../lib/util/errors.ts';
import { isNonEmpty, type NonEmpty } from '../../lib/util/lists.ts';
import { plural } from '../../lib/util/text.ts';
import { linkBack } from '../link-back.ts';
import { enriched, materialFor } from './material.ts';
import { commentOnce, edit, emitChange, save, type TicketSync } from './ticket-sync.ts';

function recordCoverage(
  { context, identity }: TicketSync,
  { id, findingBatches }: Pick<Ticket, 'id' | 'findingBatches'>,
): Promise<void> {
  return writeCoverage(context.jira, id, {
    identity,
    projectId: context.project.id,
    rule: findingBatches[0]?.rule ?? '',
    findings: membersOf({ findingBatches }),
  });
}

/** A closing speaks only for findings that its maker could see. Those that were joining and had no comment yet are owed another ticket. */
export async function disown(sync: TicketSync, joining: FindingBatch[]): Promise<void> {
  const { context, ticket } = sync;
  const marks = await commentMarks(context.jira, ticket.id);
  const seen = joining.filter(({ announcement }) => marks.has(announcement?.mark ?? ''));
  const findingBatches = ticket.findingBatches.map((findingBatch) =>
    joining.includes(findingBatch)
      ? { ...findingBatch, announcement: undefined, orphaned: !seen.includes(findingBatch) }
      : findingBatch,
  );
  if (seen.length > 0) {
    await linkBack(context, [{ ...ticket, findingBatches: seen }]);
    await recordCoverage(sync, { ...ticket, findingBatches }).catch((error: unknown) => {
      if (!isPermanent(error)) throw error;
      context.warnOnce(`${ticket.key} is read-only, so only the ledger knows of its latest findings.`);
    });
  }
  await save(sync, { findingBatches });
  const stillOn = new Set(membersOf({ findingBatches }));
  sync.members = sync.members.filter(({ id }) => stillOn.has(id));
}

/** Tells Jira and Polaris of the findings that have joined the ticket. */
export async function announce(sync: TicketSync, joined: FindingBatch[]): Promise<void> {
  const { context, ticket, members } = sync;
  const { policy } = context;
  for (const { ids, rule, announcement } of joined) {
    const open = openOf(members)
      .filter(({ id }) => ids.includes(id))
      .toSorted((a, b) => byUrgency(a.finding, b.finding));
    if (!announcement || !isNonEmpty(open)) continue;
    // Only findings more severe than the earlier ones overrule a priority that a person lowered.
    const raisePriority = announcement.priority
      ? { to: announcement.priority, above: ticket.written?.priority }
      : undefined;
    const raised =
      announcement.priority !== ticket.written?.priority && (await edit(sync, { raisePriority })).length > 0;
    if (raised) sync.issue = { ...sync.issue, priority: { name: announcement.priority } };
    const reason = describe(ruleNamed(policy, rule).when);
    const { findings, declined } = await materialFor(sync, open);
    const introduce = (some: NonEmpty<Finding>): Promise<boolean> =>
      commentOnce(sync, announcement.mark, joinedComment(some, { rule, reason, declined }, policy.timeZone));
    const rich = await enriched(sync, findings);
    await introduce(rich).catch((error: unknown) => {
      if (!isPermanent(error) || !rich.some(({ extras }) => extras)) throw error;
      context.warnOnce(`Jira refused a comment with extras, so it goes without them. ${error.message}`);
      return introduce(findings);
    });
    if (raised && ticket.written) await save(sync, { written: { ...ticket.written, priority: announcement.priority } });
    emitChange(sync, 'joined', `gained ${plural(findings.length, 'finding')}`);
  }
  await recordCoverage(sync, ticket);
  await linkBack(context, [{ ...ticket, findingBatches: joined }]);
  await save(sync, {
    findingBatches: ticket.findingBatches.map((findingBatch) =>
      joined.includes(findingBatch) ? { ...findingBatch, announcement: undefined } : findingBatch,
    ),
  });
}

export async function escalate(sync: TicketSync, overdue: OpenMember[]): Promise<void> {
  const {
    lifecycle: { onOverdue },
    timeZone,
  } = sync.context.policy;
  const findings = overdue.map(({ finding }) => finding).toSorted(byUrgency);
  if (!isNonEmpty(findings)) return;
  const dueDate = dueDateOf(findings, timeZone) ?? '';
  // A new ledger would make the same mark. The comment goes last, so that it proves the whole was done.
  const mark = `overdue-${dueDate}`;
  if (!(await commentMarks(sync.context.jira, sync.ticket.id)).has(mark)) {
    await edit(sync, {
      addLabels: labelsOf(onOverdue.labels ?? [], placeholdersOf(findings, sync.ticket.findingBatches[0]?.rule ?? '')),
      raisePriority: onOverdue.priority ? { to: onOverdue.priority } : undefined,
    });
    await commentOnce(sync, mark, overdueComment(dueDate, findings, sync.context.project), { isFresh: true });
    emitChange(sync, 'escalated', `escalated: overdue since ${dueDate}`);
  }
  await save(sync, { escalated: true });
}

export async function strand(sync: TicketSync, why: Extract<Move, { kind: 'strand' }>['why']): Promise<void> {
  const { project, policy } = sync.context;
  const isTold = await commentOnce(
    sync,
    `stranded-${why}`,
    strandedComment(why, sync.members, project, policy.timeZone),
  );
  await save(sync, { stranded: { why, since: sync.context.now() } });
  const cause = why === 'excluded' ? 'its findings are excluded' : 'its project is gone';
  if (isTold) emitChange(sync, 'stranded', `can no longer be followed: ${cause}`);
}
