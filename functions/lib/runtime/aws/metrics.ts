import type { Event, ProblemKind, TicketChange } from '../../model/events.ts';

export const METRIC_NAMESPACE = 'PolarisTriage';

export type MetricName =
  | 'Polls'
  | 'ScansHandled'
  | 'FindingsTriaged'
  | 'FindingsDismissed'
  | 'TicketsOpened'
  | 'TicketsChanged'
  | 'TicketsClosed'
  | 'TicketsDeclined'
  | 'DuplicateTickets'
  | 'WebhooksFailed'
  | 'UnreadableFindings'
  | 'TriageRefused'
  | 'TicketsRefused'
  | 'HeldForPerson'
  | 'MessagesFailed'
  | 'CredentialsRejected';

const PROBLEM_METRICS: Record<ProblemKind, MetricName> = {
  'unreadable-finding': 'UnreadableFindings',
  'triage-refused': 'TriageRefused',
  'ticket-refused': 'TicketsRefused',
  held: 'HeldForPerson',
  'stale-feed': 'HeldForPerson',
};

const CHANGE_METRICS: Partial<Record<TicketChange, MetricName>> = {
  closed: 'TicketsClosed',
  declined: 'TicketsDeclined',
  stranded: 'HeldForPerson',
};

export function metricsOf(event: Event): [MetricName, number][] {
  // A pass that missed a source does not count, so that the alarm NoSuccessfulPoll fires.
  if (event.type === 'polled') return event.isPartial ? [] : [['Polls', 1]];
  if (event.type === 'evaluated' && event.scans > 0) return [['ScansHandled', event.scans]];
  if (event.type === 'triaged' && event.change !== 'link') {
    return [[event.change === 'dismiss' ? 'FindingsDismissed' : 'FindingsTriaged', event.findings.length]];
  }
  if (event.type === 'ticket-opened') return [['TicketsOpened', 1]];
  if (event.type === 'ticket-changed') return [[CHANGE_METRICS[event.change] ?? 'TicketsChanged', 1]];
  if (event.type === 'duplicate') return [['DuplicateTickets', 1]];
  if (event.type === 'webhook-failed') return [['WebhooksFailed', 1]];
  if (event.type === 'problem') return [[PROBLEM_METRICS[event.kind], 1]];
  if (event.type === 'deferred' && event.failed) return [['MessagesFailed', 1]];
  return event.type === 'credentials-rejected' ? [['CredentialsRejected', 1]] : [];
}
