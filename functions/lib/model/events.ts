import type { Change } from './change.ts';

/** Work that one rule caused, and the conditions that matched. */
interface Caused {
  project: string;
  rule: string;
  reason: string;
  findings: string[];
}

export type ProblemKind = 'unreadable-finding' | 'triage-refused' | 'ticket-refused' | 'held' | 'stale-feed';

export type TicketChange =
  | 'joined'
  | 'updated'
  | 'escalated'
  | 'closed'
  | 'reopened'
  | 'declined'
  | 'deleted'
  | 'stranded';

export type DigestOutcome = 'sent' | 'dry-run' | 'empty';

/** What the functions tell the world: logs and metrics on AWS, progress and a summary on one machine. */
export type Event =
  | { type: 'polled'; pass: string; projects: number; isPartial?: boolean }
  | { type: 'evaluated'; project: string; projectId: string; pass: string; scans: number; findings: number }
  | ({ type: 'wanted'; action: string; dryRun: boolean } & Caused)
  | ({ type: 'triaged'; change: Change['kind']; pending: boolean } & Caused)
  | ({ type: 'ticket-opened'; key: string; url: string; summary: string } & Caused)
  | { type: 'ticket-changed'; project: string; key: string; change: TicketChange; detail: string }
  | { type: 'tickets-adopted'; project: string; tickets: number }
  | { type: 'digest'; channel: string; outcome: DigestOutcome; payload?: object }
  | { type: 'warning'; project?: string; message: string }
  | { type: 'problem'; kind: ProblemKind; project?: string; message: string }
  | { type: 'deferred'; messageId: string; projectId: string; waitMs: number; failed: boolean; message: string }
  | { type: 'duplicate'; project: string; message: string }
  | { type: 'webhook-failed'; message: string }
  | { type: 'credentials-rejected'; message: string };

export type Emit = (event: Event) => void;
