import { closest } from 'fastest-levenshtein';
import { type Project, projectName } from '../functions/lib/finding.ts';
import type { Ledger } from '../functions/lib/ledger/ledger.ts';
import { isTicket } from '../functions/lib/ledger/tickets.ts';
import { plural, sameText } from '../functions/lib/text.ts';
import { UsageError } from './commands/options.ts';

async function projectNamed(ledger: Ledger, wanted: string): Promise<Project> {
  const projects = (await ledger.projects.list()).map(({ value }) => value);
  const [project, ...others] = projects.filter((one) =>
    [one.id, one.name, projectName(one)].some((name) => sameText(name, wanted)),
  );
  if (project && others.length === 0) return project;
  if (project)
    throw new UsageError(
      `"${wanted}" could be ${[project, ...others].map((one) => `${projectName(one)} (${one.id})`).join(' or ')}. Name one.`,
    );
  const hint =
    projects.length > 0
      ? `Did you mean "${closest(wanted, projects.map(projectName))}"?`
      : 'It is empty: check --state or --stack.';
  throw new UsageError(`The ledger knows no project "${wanted}". ${hint}`);
}

/** Lets go of what is held in a project now, and says what that is. Later holds are not affected. */
export async function releaseProject(
  ledger: Ledger,
  wanted: string,
  now: number,
): Promise<{ project: string; released: string[] }> {
  const project = await projectNamed(ledger, wanted);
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
