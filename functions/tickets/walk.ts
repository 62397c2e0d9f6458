import { isPermanent } from '../lib/errors.ts';
import { allowedValue, findField } from '../lib/jira/field-values.ts';
import { getIssue } from '../lib/jira/issues.ts';
import {
  type Filling,
  fillTransition,
  listTransitions,
  makeTransition,
  type Transition,
} from '../lib/jira/transitions.ts';
import type { Step } from '../lib/ledger/tickets.ts';
import { chooseStep, type Goal, isGoal, isPassable } from '../lib/lifecycle/route.ts';
import { unique } from '../lib/lists.ts';
import { save, type Tending } from './tending.ts';

const MAX_TRANSITIONS = 12;

type Option = Transition & { values: Record<string, unknown> };

function resolutionOf({ fields }: Transition, { resolutions }: Filling): string | undefined {
  const field = findField(fields, 'resolution');
  return field && resolutions.map((name) => allowedValue(field, name)?.name).find(Boolean);
}

/** The transitions whose screens can be filled. Why the others cannot goes to `obstacles`. */
async function optionsOf(
  { desk, ticket }: Tending,
  goal: Goal,
  filling: Filling,
  obstacles: string[],
): Promise<Option[]> {
  return (await listTransitions(desk.jira, ticket.id)).flatMap((transition) => {
    const filled = fillTransition(
      desk.jira,
      transition,
      transition.to.category === 'done' ? filling : { ...filling, resolutions: [] },
    );
    if ('fields' in filled) return [{ ...transition, values: filled.fields }];
    if (isGoal(goal, transition.to)) obstacles.push(filled.refused);
    return [];
  });
}

/** Moves the ticket through its workflow to the goal. Returns why it could not, if it could not. */
export async function walk(tending: Tending, step: Step, goal: Goal, filling: Filling): Promise<string | undefined> {
  const { desk, ticket, issue } = tending;
  const trail = [issue.status.name];
  const offered = new Set<string>();
  const obstacles: string[] = [];
  while (trail.length <= MAX_TRANSITIONS) {
    const options = await optionsOf(tending, goal, filling, obstacles);
    for (const { to } of options) if (isPassable(goal, to)) offered.add(to.name);
    // Once it is known to be stuck, or the way in is found but barred, wandering would only make noise.
    const wanders = step.stuck !== desk.policyHash && obstacles.length === 0;
    const next = chooseStep(goal, wanders ? options : options.filter(({ to }) => isGoal(goal, to)), { trail, offered });
    if (!next) break;

    const arrives = isGoal(goal, next.to);
    if (next.to.category === 'done')
      await save(tending, { step: { ...step, arriving: { resolution: resolutionOf(next, filling) } } });
    try {
      await makeTransition(desk.jira, ticket.id, next, next.values);
    } catch (error) {
      if (!isPermanent(error)) throw error;
      obstacles.push(error.message);
      break;
    }
    trail.push(next.to.name);
    tending.issue = { ...tending.issue, status: next.to, done: next.to.category === 'done' };
    if (!arrives) continue;
    // Workflows set fields of their own, the resolution among them.
    tending.issue = (await getIssue(desk.jira, ticket.id)) ?? tending.issue;
    return undefined;
  }
  const target = goal.status ? `"${goal.status}"` : `a ${goal.done ? 'done' : 'not-done'} status`;
  return unique(obstacles).join('; ') || `the token's user is offered no way from "${trail[0]}" to ${target}`;
}
