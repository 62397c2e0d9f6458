import type { Status } from '../jira/issue.ts';
import { sameText } from '../text.ts';

export interface Goal {
  /** Whether the ticket is to end up closed or open. */
  done: boolean;
  status?: string;
  via: string[];
}

/** Names by which a team says that it decided against the work. */
export const DECLINED =
  /won.?t|cancel|reject|declin|duplicate|invalid|obsolete|abandon|false.?positive|not a bug|accepted risk|risk accept/i;
const FINISHED = /^(done|closed|resolved|fixed|completed?)$/i;
const STALLED = /block|hold|wait|pause|defer/i;

export function isGoal(goal: Goal, { name, category }: Status): boolean {
  if ((category === 'done') !== goal.done) return false;
  return goal.status ? sameText(goal.status, name) : !goal.done || !DECLINED.test(name);
}

/** Lower is better. */
function goalRank({ name, category }: Status): number {
  if (category === 'done') return FINISHED.test(name) ? 0 : 1;
  return (category === 'new' ? 0 : 1) + (STALLED.test(name) ? 2 : 0);
}

function detourRank(goal: Goal, { name, category }: Status): number {
  if (goal.via.some((allowed) => sameText(allowed, name))) return 0;
  return (category === 'new' ? 2 : 1) + (STALLED.test(name) ? 2 : 0);
}

export interface Walk {
  /** The statuses passed so far, the first being where it began. */
  trail: string[];
  /** Every status that was offered and could have served as a step. */
  offered: ReadonlySet<string>;
}

/** Whether a status may be passed through. A done status may not, unless the policy names it: it would tell people something untrue. */
export function isPassable(goal: Goal, status: Status): boolean {
  return status.category !== 'done' || goal.via.some((allowed) => sameText(allowed, status.name));
}

/**
 * The next status to move to. Jira shows only the transitions out of the current status, so this goes to the goal
 * if it can, else somewhere new, else back the way it came while there is something left to try.
 */
export function chooseStep<T extends { to: Status }>(
  goal: Goal,
  options: T[],
  { trail, offered }: Walk,
): T | undefined {
  const [arrival] = options.filter(({ to }) => isGoal(goal, to)).toSorted((a, b) => goalRank(a.to) - goalRank(b.to));
  if (arrival) return arrival;
  const passable = options.filter(({ to }) => isPassable(goal, to) && to.name !== trail.at(-1));
  const [onward] = passable
    .filter(({ to }) => !trail.includes(to.name))
    .toSorted((a, b) => detourRank(goal, a.to) - detourRank(goal, b.to));
  if (onward) return onward;
  const unexplored = [...offered].some((name) => !trail.includes(name));
  const cameFrom = trail[trail.indexOf(trail.at(-1) ?? '') - 1];
  // With nothing left to try, the ticket is put back where it was.
  return (
    passable.find(({ to }) => to.name === (unexplored ? cameFrom : trail[0])) ??
    passable.find(({ to }) => to.name === cameFrom)
  );
}
