import { addComment, commentMarks } from '../lib/jira/comments.ts';
import { writeCoverage } from '../lib/jira/issues.ts';
import { membersOf, type Ticket } from '../lib/ledger/tickets.ts';
import { isNonEmpty } from '../lib/lists.ts';
import { readById } from '../lib/polaris/findings.ts';
import { describe } from '../lib/policy/conditions.ts';
import { plural } from '../lib/text.ts';
import { joinedComment } from '../lib/ticket/description.ts';
import { byUrgency } from '../lib/ticket/group.ts';
import type { Desk } from './desk.ts';
import { linkBack } from './link-back.ts';

/** Tells Jira and Polaris of the findings that have joined a ticket. */
export async function announce(desk: Desk, identity: string, ticket: Ticket): Promise<void> {
  const { jira, project, policy } = desk;
  const joined = ticket.cohorts.filter(({ announcement }) => announcement);
  const found = await readById(desk.polaris, project, membersOf({ cohorts: joined }), { withText: true });
  const posted = ticket.commenting ? await commentMarks(jira, ticket.id) : new Set();
  await desk.book.save(identity, { ...ticket, commenting: true });
  for (const { ids, rule, announcement } of joined) {
    const findings = ids.flatMap((id) => found.findings.get(id)?.[0] ?? []).toSorted(byUrgency);
    if (!announcement || posted.has(announcement) || !isNonEmpty(findings)) continue;
    const reason = describe(policy.rules.find(({ name }) => name === rule)?.when ?? {});
    await addComment(jira, ticket.id, joinedComment(findings, { rule, reason }, policy.timeZone), announcement);
    desk.report({
      type: 'ticket-changed',
      project: desk.name,
      key: ticket.key,
      change: 'joined',
      detail: `gained ${plural(ids.length, 'finding')}`,
    });
  }
  await writeCoverage(jira, ticket.id, {
    identity,
    projectId: project.id,
    rule: ticket.cohorts[0]?.rule ?? '',
    findings: membersOf(ticket),
  });
  await linkBack(desk, [{ ...ticket, cohorts: joined }]);
  await desk.book.save(identity, {
    ...ticket,
    commenting: undefined,
    cohorts: ticket.cohorts.map((cohort) => ({ ...cohort, announcement: undefined })),
  });
}
