/** Checks that a ticket can be opened where a rule and a route send it. */
import { document } from '../../functions/lib/jira/markup/nodes.ts';
import { missingPermissions } from '../../functions/lib/jira/account.ts';
import type { Jira } from '../../functions/lib/jira/api.ts';
import { epicLinkOf, fillScreen, screenFor } from '../../functions/lib/jira/create-fields.ts';
import { getIssue } from '../../functions/lib/jira/issues.ts';
import type { Screen } from '../../functions/lib/jira/screens.ts';
import type { Policy } from '../../functions/lib/policy/schema.ts';
import { mergeSettings, type TicketRequest } from '../../functions/lib/policy/ticket.ts';
import { groupBy, isPresent } from '../../functions/lib/util/lists.ts';
import type { JiraConnection } from '../../functions/tickets/context.ts';
import { type Check, failed, independently, ok, warning } from './check.ts';
import { checkDoneStatus } from './jira-workflow.ts';
import { checkAssignee, type Members } from './people.ts';

type Settings = TicketRequest['settings'];

/** The settings of each rule that opens tickets, alone and with each route, and where they come from. */
export function destinations({ rules, routes }: Policy, jira: Jira): { source: string; settings: Settings }[] {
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

export async function* checkDestination(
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
  if ('refused' in screen) {
    yield failed(`${source}: ${screen.refused}`);
    return;
  }
  const assignee = settings.assignee && 'anyone';
  const content = { assignee, summary: '', description: document([]), labels: [], dueDate: '2000-01-01' };
  const results = [undefined, ...priorities].map((priority) =>
    fillScreen(jira, screen, { ...content, settings: { ...settings, priority } }),
  );
  const refusal = results.find((result) => 'refused' in result);
  if (refusal) {
    yield failed(`${source}: ${refusal.refused}`);
    return;
  }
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
