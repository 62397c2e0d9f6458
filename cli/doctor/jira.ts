import { document } from '../../functions/lib/document/nodes.ts';
import { listResolutions, missingPermissions } from '../../functions/lib/jira/account.ts';
import { type Jira, proveSignedIn } from '../../functions/lib/jira/api.ts';
import { fillScreen } from '../../functions/lib/jira/create-fields.ts';
import { groupBy, isPresent, unique } from '../../functions/lib/lists.ts';
import type { Policy } from '../../functions/lib/policy/schema.ts';
import { mergeSettings, type TicketWish } from '../../functions/lib/policy/ticket.ts';
import { sameText } from '../../functions/lib/text.ts';
import type { Site } from '../../functions/tickets/desk.ts';
import { type Check, failed, ok, warning } from './check.ts';

type Settings = TicketWish['settings'];

/** The settings of each rule that opens tickets, alone and with each route, and where they come from. */
function destinations({ rules, routes }: Policy, jira: Jira): { source: string; settings: Settings }[] {
  const always = routes.filter(({ when }) => Object.keys(when).length === 0);
  const all = rules.flatMap(({ name, enabled, ticket }) =>
    [undefined, ...routes].flatMap((route, index) => {
      const settings = enabled && ticket && mergeSettings(jira.policy, [ticket, ...(route ? [route] : []), ...always]);
      return settings ? [{ source: `rule "${name}"${route ? ` with routes[${index - 1}]` : ''}`, settings }] : [];
    }),
  );
  return [
    ...groupBy(all, ({ settings }) => JSON.stringify({ ...settings, labels: undefined, summary: undefined })).values(),
  ].map(([first]) => first);
}

async function* checkDestination(
  { jira, screens }: Site,
  policy: Policy,
  source: string,
  settings: Settings,
): AsyncGenerator<Check> {
  const screen = await screens(settings.project, settings.issueType);
  if ('refused' in screen) {
    yield failed(`${source}: ${screen.refused}`);
    return;
  }
  const priorities = [
    ...(settings.priority ? [settings.priority] : Object.values(jira.policy.priorities)),
    policy.lifecycle.onOverdue.priority,
  ].filter(isPresent);
  const content = { summary: '', description: document([]), labels: [], dueDate: '2000-01-01' };
  const results = [undefined, ...priorities].map((priority) =>
    fillScreen(jira, screen, { ...content, settings: { ...settings, priority } }),
  );
  const refusal = results.find((result) => 'refused' in result);
  if (refusal) {
    yield failed(`${source}: ${refusal.refused}`);
    return;
  }
  yield ok(`${source}: a ${settings.issueType} in ${settings.project} has its labels and required fields.`);
  for (const text of unique(results.flatMap((result) => ('warnings' in result ? result.warnings : []))))
    yield warning(`${text} Change the screen, or the value in the policy.`);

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

async function* checkResolutions(jira: Jira, { lifecycle }: Policy): AsyncGenerator<Check> {
  const named = [...Object.values(lifecycle.close?.resolution ?? {}), ...Object.keys(lifecycle.resolutions)];
  if (named.length === 0) return;
  const known = await listResolutions(jira);
  const unknown = named.filter((name) => !known.some((other) => sameText(name, other)));
  yield unknown.length > 0
    ? failed(`Jira has no resolution "${unknown.join('" or "')}". Under "lifecycle", use any of: ${known.join(', ')}.`)
    : ok('Jira has the resolutions that "lifecycle" names.');
}

export async function* checkJira(site: Site, policy: Policy): AsyncGenerator<Check> {
  await proveSignedIn(site.jira);
  yield ok(`Jira at ${site.jira.policy.url} accepts JIRA_API_TOKEN.`);
  for (const { source, settings } of destinations(policy, site.jira))
    yield* checkDestination(site, policy, source, settings);
  yield* checkResolutions(site.jira, policy);
}
