import { projectName } from '../../functions/lib/finding.ts';
import type { Ledger } from '../../functions/lib/ledger/ledger.ts';
import { isTicket } from '../../functions/lib/ledger/tickets.ts';
import { plural } from '../../functions/lib/text.ts';
import { pickProject } from '../look.ts';

/** Lets go of what is held in a project now, and says what that is. Later holds are not affected. */
export async function releaseProject(
  ledger: Ledger,
  wanted: string,
  now: number,
): Promise<{ project: string; released: string[] }> {
  const project = pickProject(
    (await ledger.projects.list()).map(({ value }) => value),
    wanted,
  );
  const [hold, progress, tickets] = await Promise.all([
    ledger.holds.get(project.id),
    ledger.progress.get(project.id),
    ledger.of(project.id).tickets.list(),
  ]);
  const dismissals = hold && hold.value.policyHash === progress?.value.policyHash ? [hold.value] : [];
  const suspects = progress?.value.suspects ?? [];
  const missing = tickets.flatMap(({ value }) =>
    isTicket(value) && value.missingSince !== undefined ? [{ key: value.key, since: value.missingSince }] : [],
  );
  const released = [
    ...dismissals.map(({ count }) => `${plural(count, 'dismissal')} will be made`),
    ...suspects.map(({ scanId }) => `the tickets whose findings scan ${scanId} lacks will be closed`),
    ...missing.map(({ key }) => `${key} will be replaced`),
  ];
  // Never earlier than what it releases, whatever this machine's clock says.
  const at = Math.max(
    now,
    (progress?.value.lastFullAt ?? 0) + 1,
    ...[...dismissals, ...suspects, ...missing].map(({ since }) => since),
  );
  if (released.length > 0) await ledger.releases.put(project.id, { at });
  return { project: projectName(project), released };
}
