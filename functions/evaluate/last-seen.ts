/** Keeps what the report needs to know of a finding on a ticket after it is fixed. No decision depends on it. */
import { findingsOf, type WorkBatch } from '../lib/ledger/work.ts';
import type { LastSeen, Progress } from '../lib/model/progress.ts';
import { ticketedFindings } from '../lib/model/ticket.ts';
import type { Assessed } from '../lib/policy/decision.ts';
import type { Job } from '../lib/runtime/job.ts';
import { stateHash } from '../lib/tickets/state-hash.ts';
import type { Evaluation } from './evaluation.ts';

type Facts = Omit<LastSeen, 'wantedAt' | 'changedAt'>;

function factsOf({ input: { sightings }, decision }: Assessed): Facts {
  const [{ severity, triage }] = sightings;
  const detections = sightings.flatMap(({ firstDetectedAt }) => firstDetectedAt ?? []);
  return {
    severity,
    firstDetectedAt: detections.length > 0 ? Math.min(...detections) : undefined,
    fixBy: decision.fixBy ?? triage.fixBy,
    isDismissed: triage.status === 'dismissed' || undefined,
  };
}

function textOf(id: string, { severity, firstDetectedAt, fixBy, isDismissed }: Facts): string {
  return JSON.stringify([id, severity, firstDetectedAt, fixBy, isDismissed]);
}

/**
 * Notes the findings that want a ticket and, after a scan or a full read, those that have one. Returns what the progress
 * keeps of this, whose hash spares the next pass any reading if nothing has changed.
 */
export async function recordLastSeen(
  { projectLedger, policy }: Job,
  { pass, startedAt, scans, stored, assessed }: Evaluation,
  batches: WorkBatch[],
): Promise<Progress['lastSeen']> {
  const before = stored.progress?.lastSeen;
  const opensTickets = policy.jira !== undefined && !policy.dryRun;
  if (!before && !opensTickets) return undefined;
  const requests = opensTickets ? batches.filter(({ kind }) => kind === 'tickets') : [];
  const wanted = new Set(requests.flatMap(findingsOf).map(({ id }) => id));
  const hasReadTickets = pass === 'full' || scans.unhandled.length > 0;
  const ticketed = ticketedFindings(hasReadTickets ? stored.tickets.map(({ value }) => value) : []);
  const seen = assessed.flatMap((entry) => {
    const [{ id }] = entry.input.sightings;
    return wanted.has(id) || ticketed.has(id) ? [{ id, facts: factsOf(entry) }] : [];
  });
  const since = before?.since ?? startedAt;
  if (seen.length === 0) return { ...before, since };
  const hash = stateHash(seen.map(({ id, facts }) => textOf(id, facts)));
  if (hash === before?.hash) return before;

  const items = await projectLedger.lastSeen.getMany(seen.map(({ id }) => id));
  const known = new Map(items.map(({ key, value }) => [key, value]));
  await projectLedger.lastSeen.putMany(
    seen.flatMap(({ id, facts }): [string, LastSeen][] => {
      const old = known.get(id);
      if (old && textOf(id, old) === textOf(id, facts)) return [];
      const wantedAt = old ? old.wantedAt : wanted.has(id) ? startedAt : undefined;
      return [[id, { ...facts, wantedAt, changedAt: startedAt }]];
    }),
  );
  return { since, hash };
}
