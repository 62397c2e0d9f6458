/** Hashes of what a ticket depends on, so that a sweep can tell that nothing has changed without reading the tickets. */

import type { Sightings } from '../model/finding.ts';
import type { Progress } from '../model/progress.ts';
import { shortHash } from '../util/text.ts';
import { dayOf } from '../util/time.ts';
import { describedOf } from './described.ts';

/**
 * What matters to a ticket about one finding. `fixBy` may be a deadline that is about to be set. The feeds are left out:
 * a quiet sweep does not read them, and a change in one starts a full pass.
 */
export function findingState(sightings: Sightings, fixBy: number | undefined, timeZone: string, now: number): string {
  const [{ id, triage }] = sightings;
  if (triage.status === 'dismissed') return `${id} dismissed`;
  const facts = sightings.map((finding) => [
    finding.branch?.id,
    finding.excluded,
    describedOf([{ ...finding, text: undefined, risk: undefined }]),
  ]);
  return JSON.stringify([id, fixBy === undefined ? '' : [dayOf(fixBy, timeZone), fixBy < now], facts]);
}

export function stateHash(states: string[]): string {
  return shortHash(states.toSorted(), 16);
}

/** Changes with each scan that is handled, and with each full read. */
export function scansHash({ policyHash, lastFullAt, latest }: Progress): string {
  return stateHash([policyHash, String(lastFullAt), ...Object.values(latest).map(({ id }) => id)]);
}
