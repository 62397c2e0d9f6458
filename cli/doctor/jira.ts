/** Checks that tickets can be opened where the rules and routes send them, and can then be found, read and closed. */

import type { Jira } from '../../functions/lib/jira/api.ts';
import { inOwnLanguage, listResolutions, missingPermissions, proveSignedIn } from '../../functions/lib/jira/api.ts';
import { commentMarks } from '../../functions/lib/jira/comments.ts';
import { epicLinkOf, fillScreen, screenFor } from '../../functions/lib/jira/create.ts';
import { readEditScreen } from '../../functions/lib/jira/edit.ts';
import { fetchIssues, getIssue, searchByLabels } from '../../functions/lib/jira/issues.ts';
import { PRODUCT_LABEL } from '../../functions/lib/jira/marks.ts';
import { document } from '../../functions/lib/jira/markup.ts';
import type { Screen } from '../../functions/lib/jira/screens.ts';
import { listStatuses, listTransitions } from '../../functions/lib/jira/transitions.ts';
import { isNamed, withOwnNames } from '../../functions/lib/model/issue.ts';
import type { Policy } from '../../functions/lib/policy/schema.ts';
import { mergeSettings, type TicketRequest } from '../../functions/lib/policy/ticket.ts';
import { meaningOf } from '../../functions/lib/tickets/closure.ts';
import { chooseDoneStatus } from '../../functions/lib/tickets/workflow.ts';
import { SetupError } from '../../functions/lib/util/errors.ts';
import { isPresent, uniqueBy } from '../../functions/lib/util/lists.ts';
import type { JiraConnection } from '../../functions/tickets/commands.ts';
import { type Check, failed, independently, ok, warning } from './check.ts';
import { checkAssignee, type Members } from './people.ts';

async function* checkDoneStatus(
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
  if ('ambiguity' in chosen) yield failed(`Tickets in ${project} cannot be closed: ${chosen.ambiguity}.`);
  else if (chosen.category === 'done') yield ok(`Tickets in ${project} are closed as "${chosen.name}".`);
  else
    yield failed(`"${chosen.name}" is not a done status in ${project}. Name one that is as "lifecycle.close.status".`);
}

async function* checkResolutions(jira: Jira, { lifecycle }: Policy): AsyncGenerator<Check> {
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

type Settings = TicketRequest['settings'];

/** The settings of each rule that opens tickets, alone and with each route, and where they come from. */
function destinations({ rules, routes }: Policy, jira: Jira): { source: string; settings: Settings }[] {
  const always = routes.filter(({ when }) => Object.keys(when).length === 0);
  const all = rules.flatMap(({ name, enabled, ticket }) =>
    [undefined, ...routes].flatMap((route, index) => {
      const settings = enabled && ticket && mergeSettings(jira.policy, [ticket, ...(route ? [route] : []), ...always]);
      return settings ? [{ source: `rule "${name}"${route ? ` with routes[${index - 1}]` : ''}`, settings }] : [];
    }),
  );
  return uniqueBy(all, ({ settings }) => JSON.stringify({ ...settings, labels: undefined, summary: undefined }));
}

async function* checkPermissions(jira: Jira, policy: Policy, settings: Settings): AsyncGenerator<Check> {
  const { close, reopen } = policy.lifecycle;
  const needed = [
    ['BROWSE_PROJECTS', 'CREATE_ISSUES', 'EDIT_ISSUES', 'ADD_COMMENTS'],
    (close ?? reopen) ? ['TRANSITION_ISSUES', 'RESOLVE_ISSUES'] : [],
    settings.assignee ? ['ASSIGN_ISSUES'] : [],
    policy.rules.some(({ triage }) => triage?.fixBy !== undefined) ? ['SCHEDULE_ISSUES'] : [],
  ].flat();
  const missing = await missingPermissions(jira, settings.project, needed);
  yield missing.length > 0
    ? failed(
        `The token's user lacks ${missing.join(', ')} in ${settings.project}. Ask a Jira administrator to grant it.`,
      )
    : ok(`The token's user has its permissions in ${settings.project}.`);
}

async function* checkParent(jira: Jira, source: string, { parent }: Settings, screen: Screen): AsyncGenerator<Check> {
  if (!parent) return;
  const issue = await getIssue(jira, parent);
  const without = 'so tickets would have no parent';
  if (!issue)
    yield failed(
      `${source}: the parent ${parent} does not exist or is hidden from the token, ${without}. Correct "parent".`,
    );
  else if (!jira.isCloud && !screen.isSubtask && !epicLinkOf(jira, screen))
    yield failed(
      `${source}: on Data Center only a sub-task has a parent, and Epic Link is not on the create screen, ${without}. Ask a Jira administrator to add it.`,
    );
  else if (issue.typeId === screen.issueTypeId)
    yield failed(
      `${source}: the parent ${parent} is of the tickets' own issue type, ${without}. Name an epic as "parent".`,
    );
}

async function* checkDestination(
  { jira, screens }: JiraConnection,
  policy: Policy,
  source: string,
  settings: Settings,
  members: Members,
): AsyncGenerator<Check> {
  const priorities = [
    ...(settings.priority ? [settings.priority] : Object.values(jira.policy.priorities)),
    policy.lifecycle.onOverdue.priority,
  ].filter(isPresent);
  const screen = await screenFor(screens, settings, priorities);
  if ('refused' in screen) throw new SetupError(`${source}: ${screen.refused}`);
  const assignee = settings.assignee && 'anyone';
  const content = { assignee, summary: '', description: document([]), labels: [], dueDate: '2000-01-01' };
  const results = [undefined, ...priorities].map((priority) =>
    fillScreen(jira, screen, { ...content, settings: { ...settings, priority } }),
  );
  const refusal = results.find((result) => 'refused' in result);
  if (refusal) throw new SetupError(`${source}: ${refusal.refused}`);
  yield ok(`${source}: a ${settings.issueType} in ${settings.project} has its labels and required fields.`);
  for (const { setting, warning: text } of results.flatMap((result) => ('leftOut' in result ? result.leftOut : [])))
    yield (setting in (settings.fields ?? {}) ? failed : warning)(
      `${text} Change the screen, or the value in the policy.`,
    );
  yield* independently(
    checkPermissions(jira, policy, settings),
    checkAssignee(jira, source, settings, members),
    checkParent(jira, source, settings, screen),
    checkDoneStatus(jira, policy, settings.project, screen.issueTypeId),
  );
}

/** No issue has these ids, so the calls for several issues can be made on a site that has no ticket yet. */
const UNUSED_IDS = ['1', '2'];

/** The reads by which tickets are found again and followed. Those of a single ticket need one that exists. */
async function* checkReads(jira: Jira): AsyncGenerator<Check> {
  const found = await searchByLabels({ ...jira, sample: { pageSize: 2, rows: 3 } }, [PRODUCT_LABEL]);
  const { errors } = await fetchIssues(jira, found.length > 1 ? found.map(({ id }) => id) : UNUSED_IDS);
  for (const error of errors.values()) throw error;
  const [ticket] = found;
  if (!ticket) {
    yield ok('Tickets can be searched for. There is none yet to read; "doctor --write" tries one.');
    return;
  }
  await getIssue(jira, ticket.id);
  await commentMarks(jira, ticket.id);
  await readEditScreen(jira, ticket.id);
  await listTransitions(jira, ticket.id);
  yield ok(`Tickets can be searched for, and ${ticket.key} can be read with its comments and transitions.`);
}

export async function* checkJira(
  connection: JiraConnection,
  policy: Policy,
  members: Members = new Map(),
): AsyncGenerator<Check> {
  const { jira } = connection;
  await proveSignedIn(jira);
  yield ok(`Jira at ${jira.policy.url} accepts JIRA_API_TOKEN.`);
  if (jira.policy.apiUrl)
    yield warning('A scoped token needs write:jira-work too, which only "doctor --write" can check.');
  yield* independently(
    ...destinations(policy, jira).map(({ source, settings }) =>
      checkDestination(connection, policy, source, settings, members),
    ),
    checkResolutions(jira, policy),
    checkReads(jira),
  );
}
