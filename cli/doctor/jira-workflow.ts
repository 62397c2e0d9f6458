/** Checks that the names under `lifecycle` exist, and that those it leaves out can be chosen without a guess. */
import { listResolutions } from '../../functions/lib/jira/account.ts';
import { inOwnLanguage, type Jira } from '../../functions/lib/jira/api.ts';
import { listStatuses } from '../../functions/lib/jira/transitions.ts';
import { meaningOf } from '../../functions/lib/tickets/closure.ts';
import { chooseDoneStatus } from '../../functions/lib/tickets/workflow.ts';
import { isNamed, withOwnNames } from '../../functions/lib/model/issue.ts';
import type { Policy } from '../../functions/lib/policy/schema.ts';
import { isPresent } from '../../functions/lib/util/lists.ts';
import { type Check, failed, ok, warning } from './check.ts';

export async function* checkDoneStatus(
  jira: Jira,
  { lifecycle }: Policy,
  project: string,
  typeId: string,
): AsyncGenerator<Check> {
  const { close, reopen } = lifecycle;
  if (!close && !reopen) return;
  const english = await listStatuses(jira, project, typeId);
  if (!english) {
    yield warning(
      `Jira does not list the statuses of ${project}, so whether a done status can be chosen was not checked.`,
    );
    return;
  }
  const named = [close?.status, reopen?.status, ...(close?.via ?? []), ...(reopen?.via ?? [])].filter(isPresent);
  const own = named.length > 0 ? inOwnLanguage(jira) : undefined;
  const statuses = withOwnNames(english, own && (await listStatuses(own, project, typeId)));
  const find = (name: string | undefined): (typeof statuses)[number] | undefined =>
    statuses.find((status) => name !== undefined && isNamed(status, name));
  const unknown = [close?.status, reopen?.status].filter(isPresent).filter((name) => !find(name));
  const known = statuses.map(({ name }) => name).join(', ');
  if (unknown.length > 0)
    yield failed(
      `The workflow in ${project} has no status "${unknown.join('" or "')}". Under "lifecycle", use any of: ${known}.`,
    );
  if (find(reopen?.status)?.category === 'done')
    yield failed(`"${reopen?.status}" is a done status in ${project}. Name another as "lifecycle.reopen.status".`);
  if (!close || unknown.length > 0 || (!close.status && close.transition)) return;

  const chosen = find(close.status) ?? chooseDoneStatus(statuses);
  if ('ask' in chosen) yield failed(`Tickets in ${project} cannot be closed: ${chosen.ask}.`);
  else if (chosen.category === 'done') yield ok(`Tickets in ${project} are closed as "${chosen.name}".`);
  else
    yield failed(`"${chosen.name}" is not a done status in ${project}. Name one that is as "lifecycle.close.status".`);
}

export async function* checkResolutions(jira: Jira, { lifecycle }: Policy): AsyncGenerator<Check> {
  const known = await listResolutions(jira);
  const named = [...Object.values(lifecycle.close?.resolution ?? {}), ...Object.keys(lifecycle.resolutions)];
  const unknown = named.filter((name) => !known.some((resolution) => isNamed(resolution, name)));
  const all = known.map(({ name }) => name).join(', ');
  if (unknown.length > 0)
    yield failed(`Jira has no resolution "${unknown.join('" or "')}". Under "lifecycle", use any of: ${all}.`);
  else if (named.length > 0) yield ok('Jira has the resolutions that "lifecycle" names.');

  const unclear = known.filter(({ id, name, ownName }) => {
    const names = { status: '', resolution: name, shown: { resolutionId: id }, ownNames: { resolution: ownName } };
    return meaningOf(lifecycle, names) === 'unknown';
  });
  if (unclear.length > 0 && lifecycle.reopen)
    yield warning(
      `It is not clear whether "${unclear.map(({ name }) => name).join('" or "')}" declines the work, so a ticket closed that way is reopened while a scan finds the problem. List those that do under "lifecycle.declinedResolutions".`,
    );
}
