import type { Issue } from '../model/issue.ts';
import type { Ticket } from '../model/ticket.ts';
import { DAY_MS } from '../util/time.ts';

/** Clones copy labels: of several issues with one identity, the oldest is ours. The issues come oldest first. */
export function byIdentity(issues: Issue[]): Map<string, Issue> {
  return new Map(issues.toReversed().flatMap((issue) => (issue.identity ? [[issue.identity, issue] as const] : [])));
}

/** The ledger's record of a ticket that is known only from Jira. */
export function adoptedTicket({ id, key, coverage, createdAt = 0, dueDate }: Issue): Ticket {
  const findingBatches = coverage ? [{ ids: coverage.findings, rule: coverage.rule }] : [];
  // One that was overdue when it was opened had its escalation then.
  const escalated = dueDate !== undefined && Date.parse(dueDate) + DAY_MS < createdAt;
  return { state: 'created', id, key, createdAt, findingBatches, escalated, reason: 'found in Jira by its label' };
}
