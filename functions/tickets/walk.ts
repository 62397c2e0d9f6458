import { isPermanent } from '../lib/errors.ts';
import { getIssue } from '../lib/jira/issues.ts';
import { type Filling, fillTransition, listTransitions, makeTransition } from '../lib/jira/transitions.ts';
import type { Step } from '../lib/ledger/tickets.ts';
import { chooseStep, type Goal, isGoal, isPassable } from '../lib/lifecycle/route.ts';
import { unique } from '../lib/lists.ts';
import { save, type Tending } from './tending.ts';

const MAX_TRANSITIONS = 12;

export interface Obstacle {
  why: string;
  /** What to remember, so that the next pass does not try the same again. */
  stuck: NonNullable<Step['stuck']>;
}

/** Moves the ticket through its workflow to the goal, or says why it cannot. */
export async function walk(tending: Tending, step: Step, goal: Goal, filling: Filling): Promise<Obstacle | undefined> {
  const { desk, ticket, issue } = tending;
  const known = step.stuck?.policyHash === desk.policyHash ? step.stuck : undefined;
  const trail = [issue.status.name];
  const offered = new Set<string>();
  const refused = new Set(known?.refused);
  const reasons: string[] = [];
  let isBarred = false;

  for (let sent = 0; sent < MAX_TRANSITIONS; sent++) {
    const options = (await listTransitions(desk.jira, ticket.id)).filter(({ id }) => !refused.has(id));
    for (const { to } of options) if (isPassable(goal, to)) offered.add(to.name);
    // Wandering makes noise. Once the way in is found barred, the ticket only goes back, and on later passes only straight in.
    const allowed = options.filter(({ to }) => isGoal(goal, to) || (!known && (!isBarred || trail.includes(to.name))));
    const next = chooseStep(goal, allowed, { trail, offered: isBarred ? new Set() : offered });
    if (!next) break;

    const arrives = isGoal(goal, next.to);
    const { fields, resolution } = fillTransition(desk.jira, next, filling);
    if (next.to.category === 'done') await save(tending, { step: { ...step, arriving: { resolution } } });
    try {
      // A required field may already have a value, so Jira is left to say what is missing.
      await makeTransition(desk.jira, ticket.id, next, fields);
    } catch (error) {
      if (!isPermanent(error)) throw error;
      refused.add(next.id);
      reasons.push(`the move to "${next.to.name}" was refused. ${error.message.replace(/\.$/, '')}`);
      isBarred ||= arrives;
      continue;
    }
    trail.push(next.to.name);
    tending.issue = { ...tending.issue, status: next.to, done: next.to.category === 'done' };
    if (!arrives) continue;
    // Workflows set fields of their own, the resolution among them.
    tending.issue = (await getIssue(desk.jira, ticket.id)) ?? tending.issue;
    return undefined;
  }
  const target = goal.status ? `"${goal.status}"` : `a ${goal.done ? 'done' : 'not-done'} status`;
  const why = unique(reasons).join('; ') || `the token's user has no way from "${trail[0]}" to ${target}`;
  return { why, stuck: { policyHash: desk.policyHash, refused: [...refused] } };
}
