/** Takes an issue through Jira's workflow, one transition at a time. `lib/tickets/workflow.ts` picks each transition. */

import type { Jira } from '../../lib/jira/api.ts';
import { hasNames } from '../../lib/jira/screens.ts';
import { getIssue } from '../../lib/jira/issues.ts';
import {
  listStatuses,
  listTransitions,
  makeTransition,
  projectKeyOf,
  resolutionFor,
  type Transition,
} from '../../lib/jira/transitions.ts';
import { isNamed, type Issue } from '../../lib/model/issue.ts';
import { TRANSITION_COMMENT } from '../../lib/tickets/text/comments.ts';
import {
  arrives,
  chooseDoneStatus,
  chooseStep,
  deliveredAmong,
  isPassable,
  needsWorkflow,
  type Ambiguity,
  type Goal,
  type Option,
} from '../../lib/tickets/workflow.ts';
import { isPermanent } from '../../lib/util/errors.ts';
import { unique } from '../../lib/util/lists.ts';

const MAX_TRANSITIONS = 12;

export interface WalkOptions {
  goal: Goal;
  /** Values for the screens on the way. */
  fields: Record<string, unknown>;
  /** The transitions that Jira refused on an earlier walk. Given these, only a direct one is taken. */
  refusedBefore?: string[];
  /** Called before a transition into a done status is sent. */
  beforeClosing?(resolution: string | undefined): Promise<void>;
}

export interface Obstacle {
  why: string;
  /** The transitions not to try again. Undefined if the same way may work next time. */
  refused?: string[];
}

/** Whether what is on offer has everything that the policy names, so that the account's own names are not needed. */
function hasPolicyNames(transitions: Transition[], { goal, fields }: WalkOptions): boolean {
  const { status, transition, via, resolutions } = goal;
  const screens = transitions.flatMap((one) => one.fields);
  const asksResolution = resolutions.length === 1 && screens.some(({ fieldId }) => fieldId === 'resolution');
  return (
    [status ?? [], via].flat().every((name) => transitions.some(({ to }) => isNamed(to, name))) &&
    (transition === undefined || transitions.some((one) => isNamed(one, transition))) &&
    (!asksResolution || transitions.some((one) => resolutionFor(one, resolutions))) &&
    (screens.length === 0 || hasNames(screens, Object.entries(fields)))
  );
}

/** The goal with its done status settled, where the names on offer do not settle it. */
async function settledGoal(jira: Jira, issue: Issue, goal: Goal, options: Option[]): Promise<Goal | Ambiguity> {
  if (!needsWorkflow(goal, options)) return goal;
  const offered = [...new Map(options.map(({ to }) => [to.name, to])).values()];
  // Such a status often stands before Closed, which then belongs to a release and not to us.
  const status =
    deliveredAmong(offered) ??
    chooseDoneStatus((await listStatuses(jira, projectKeyOf(issue), issue.typeId)) ?? offered);
  return 'ambiguity' in status ? status : { ...goal, status: status.name };
}

/** Moves an issue through its workflow to the goal, or says why it cannot. Returns the issue as it is then. */
export async function walk(jira: Jira, start: Issue, how: WalkOptions): Promise<{ issue: Issue; obstacle?: Obstacle }> {
  const visited = [start.status.name];
  const offered = new Set<string>();
  const refused = new Set(how.refusedBefore);
  const reasons: string[] = [];
  let [issue, goal, isGoalRefused] = [start, how.goal, false];

  for (let sent = 0; sent < MAX_TRANSITIONS; sent++) {
    const options = (await listTransitions(jira, issue.id, (listed) => hasPolicyNames(listed, how)))
      .filter(({ id }) => !refused.has(id))
      .map((one) => ({ ...one, setsResolution: resolutionFor(one, how.goal.resolutions) !== undefined }));
    const settled = isGoalRefused ? goal : await settledGoal(jira, issue, goal, options);
    if (!('ambiguity' in settled)) goal = settled;
    for (const { to } of options) if (isPassable(goal, to)) offered.add(to.name);
    // Each transition notifies the ticket's watchers. So once Jira has refused the goal, the ticket only goes back the way
    // it came, and later passes try only a direct transition.
    const allowed = options.filter(
      (option) => arrives(goal, option) || (!how.refusedBefore && (!isGoalRefused || visited.includes(option.to.name))),
    );
    const next =
      'ambiguity' in settled
        ? settled
        : chooseStep(goal, allowed, { visited, offered: isGoalRefused ? new Set() : offered });
    if (!next) break;
    if ('ambiguity' in next) {
      reasons.push(next.ambiguity);
      if (visited.length === 1) break;
      for (const option of options) if (option.to.category === 'done') refused.add(option.id);
      isGoalRefused = true;
      continue;
    }

    if (next.to.category === 'done') await how.beforeClosing?.(resolutionFor(next, goal.resolutions)?.name);
    const values = { resolutions: goal.resolutions, fields: how.fields };
    try {
      // A required field may already have a value, so Jira is left to say what is missing.
      await makeTransition(jira, issue, next, values, TRANSITION_COMMENT);
    } catch (error) {
      if (!isPermanent(error)) throw error;
      refused.add(next.id);
      reasons.push(`the move to "${next.to.name}" was refused. ${error.message.replace(/\.$/, '')}`);
      isGoalRefused ||= arrives(goal, next);
      continue;
    }
    // Workflows set fields of their own, and a transition can be accepted and then not happen.
    const before = issue.status.name;
    issue = (await getIssue(jira, issue.id)) ?? { ...issue, status: next.to, done: next.to.category === 'done' };
    if (issue.status.name === before || (arrives(goal, next) && issue.done !== goal.done)) {
      const why = `Jira accepted the move to "${next.to.name}", but the ticket is in "${issue.status.name}"; the next sweep tries again`;
      return { issue, obstacle: { why } };
    }
    visited.push(issue.status.name);
    if (arrives(goal, next)) return { issue };
  }
  const target = goal.transition
    ? `the transition "${goal.transition}"`
    : goal.status
      ? `"${goal.status}"`
      : `a ${goal.done ? 'done' : 'not-done'} status`;
  const why = unique(reasons).join('; ') || `the token's user has no way from "${visited[0]}" to ${target}`;
  return { issue, obstacle: { why, refused: [...refused] } };
}
