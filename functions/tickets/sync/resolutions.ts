import { browseUrl } from '../../lib/jira/api.ts';
import type { TriageTask } from '../../lib/ledger/work.ts';
import { closureId, dismissalReasonOf, toDismiss } from '../../lib/tickets/closure.ts';
import type { TicketSync } from './ticket-sync.ts';

/** The dismissals that a person asked for by closing the ticket with a resolution under `lifecycle.resolutions`. */
export function dismissalsFor({ context, ticket, issue, members }: TicketSync): TriageTask[] {
  const { lifecycle } = context.policy;
  const { closed } = ticket;
  const reason = issue.done && closed && dismissalReasonOf(lifecycle, closed);
  if (!reason) return [];
  const cause = `${issue.key} was closed as "${closed.resolution}"`;
  return toDismiss(lifecycle, ticket, members).map(({ id, finding }) => ({
    change: {
      kind: 'dismiss',
      reason,
      comment: `Jira ticket ${cause}: ${browseUrl(context.jira, issue.key)}`,
      from: finding.triage.status === 'to-be-fixed' ? 'to-be-fixed' : 'not-triaged',
      closure: closureId(ticket, closed),
    },
    rule: 'lifecycle.resolutions',
    reason: cause,
    branchId: finding.branch?.id,
    findings: [{ id, isNew: false, fieldsBeingSet: [] }],
  }));
}
