import type { Ticket } from '../ledger/tickets.ts';
import type { Issue } from './issues.ts';

/** Clones copy labels: of several issues with one identity, the oldest is ours. The issues come oldest first. */
export function byIdentity(issues: Issue[]): Map<string, Issue> {
  return new Map(issues.toReversed().flatMap((issue) => (issue.identity ? [[issue.identity, issue] as const] : [])));
}

/** The ledger's record of a ticket that is known only from Jira. */
export function adoptedTicket({ id, key, coverage }: Issue, now: number): Ticket {
  const cohorts = coverage ? [{ ids: coverage.findings, rule: coverage.rule }] : [];
  return { state: 'created', id, key, createdAt: now, cohorts, reason: 'found in Jira by its label' };
}
