import { projectName } from '../../functions/lib/finding.ts';
import type { Ledger } from '../../functions/lib/ledger/ledger.ts';
import type { KnownProject } from '../../functions/lib/ledger/projects.ts';
import { plural } from '../../functions/lib/text.ts';
import { pickProjects } from '../look.ts';
import { ticketConcerns } from './concerns.ts';

async function releaseOne(ledger: Ledger, project: KnownProject, now: number): Promise<string[]> {
  const [hold, progress, records, earlier] = await Promise.all([
    ledger.holds.get(project.id),
    ledger.progress.get(project.id),
    ledger.of(project.id).tickets.list(),
    ledger.releases.get(project.id),
  ]);
  const followed = project.departure ? undefined : progress?.value;
  const dismissals = hold && hold.value.policyHash === followed?.policyHash ? [hold.value] : [];
  const suspects = followed?.suspects ?? [];
  const concerns = ticketConcerns(project, records, earlier?.value);
  const released = [
    ...dismissals.map(({ count }) => `${plural(count, 'dismissal')} will be made`),
    ...suspects.map(({ scanId }) => `the tickets whose findings scan ${scanId} lacks will be closed`),
    ...concerns.map(({ onRelease }) => onRelease),
  ];
  // Never earlier than what it releases, whatever this machine's clock says.
  const at = [...dismissals, ...suspects, ...concerns].reduce(
    (latest, { since }) => Math.max(latest, since),
    Math.max(now, (progress?.value.lastFullAt ?? 0) + 1),
  );
  if (released.length > 0)
    await ledger.releases.put(project.id, { at, tickets: concerns.map(({ identity }) => identity) });
  return released;
}

/** Lets go of what is held in a project now, and says what that is. Later holds are not affected. */
export async function releaseProject(
  ledger: Ledger,
  wanted: string,
  now: number,
): Promise<{ project: string; released: string[] }> {
  const projects = pickProjects(
    (await ledger.projects.list()).map(({ value }) => value),
    wanted,
  );
  const released: string[] = [];
  for (const project of projects) released.push(...(await releaseOne(ledger, project, now)));
  return { project: projectName(projects[0]), released };
}
