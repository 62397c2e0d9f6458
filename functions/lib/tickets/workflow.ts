/** Finds the way through a Jira workflow, one transition at a time, to a closed or an open status. */

import { isNamed, type Named, type Status } from '../model/issue.ts';
import type { Lifecycle } from '../policy/lifecycle.ts';
import { sameText } from '../util/text.ts';
import type { Member } from './situation.ts';
import { DECLINED, DELIVERED, FINISHED, soundsDeclined, soundsFinished, STALLED } from './wording.ts';

export interface Goal {
  /** Whether the ticket is to end up closed or open. */
  done: boolean;
  status?: string;
  /** The last transition, if the policy names it. */
  transition?: string;
  via: string[];
  /** The resolutions that would fit, the best first, and whether they say that the findings were fixed. */
  resolutions: string[];
  isFix: boolean;
}

/** How a ticket's findings ended, as the policy's `resolution` and `transition` name it. */
function outcomeOf(members: Member[]): 'fixed' | 'falsePositive' | 'dismissed' {
  const reasons = members.flatMap((member) =>
    member.state === 'dismissed' ? [member.finding.triage.dismissalReason] : [],
  );
  if (reasons.some((reason) => reason !== 'false-positive')) return 'dismissed';
  return reasons.length < members.length ? 'fixed' : 'falsePositive';
}

/** Where and how a ticket whose findings ended like this is closed. */
export function closingGoal({ close }: Lifecycle, members: Member[]): Goal {
  const outcome = outcomeOf(members);
  const { status, via = [], resolution = {}, transition = {} } = close ?? {};
  const { fixed, falsePositive, dismissed } = resolution;
  const accepted = dismissed ? [dismissed] : ["Won't Do", "Won't Fix", 'Declined'];
  const resolutions = {
    fixed: fixed ? [fixed] : ['Fixed', 'Done', 'Resolved'],
    falsePositive: falsePositive
      ? [falsePositive]
      : [...(dismissed ? [] : ['False Positive', 'Not a Bug']), ...accepted],
    dismissed: accepted,
  }[outcome];
  const named =
    typeof transition === 'string'
      ? transition
      : (transition[outcome] ?? (outcome === 'falsePositive' ? transition.dismissed : undefined));
  return { done: true, status, via, transition: named, resolutions, isFix: outcome === 'fixed' };
}

export function reopeningGoal({ reopen }: Lifecycle): Goal {
  const { status, via = [], transition } = reopen ?? {};
  return { done: false, status, via, transition, resolutions: [], isFix: false };
}

/** A transition that is on offer. */
export interface Option extends Named {
  to: Status;
  /** Its screen can set a resolution that fits. */
  setsResolution: boolean;
}

/** What the policy must name before a ticket can go on. */
export interface Ambiguity {
  ambiguity: string;
}

function quoted(things: Named[]): string {
  return things.map(({ name }) => `"${name}"`).join(', ');
}

export function deliveredAmong(statuses: Status[]): Status | undefined {
  return statuses.find(({ name, category }) => category === 'done' && DELIVERED.test(name));
}

/**
 * The status for finished work among a workflow's, where none has an English name for that. A guess at a name in
 * another language could file a fix as cancelled, so with more than one the policy must say.
 */
export function chooseDoneStatus(statuses: Status[]): Status | Ambiguity {
  const done = statuses.filter(({ category }) => category === 'done');
  const candidates = done.filter(({ name }) => !DECLINED.test(name));
  const [first, second] = candidates;
  const chosen =
    candidates.find(({ name }) => FINISHED.test(name)) ??
    deliveredAmong(candidates) ??
    (second || soundsDeclined(first?.name) ? undefined : first);
  if (chosen) return chosen;
  return done.length === 0
    ? { ambiguity: 'its workflow has no done status' }
    : {
        ambiguity: `it is not clear which done status is for finished work. Name one of ${quoted(done)} as "lifecycle.close.status"`,
      };
}

/** Whether these options lead to a done status that only the whole workflow can show to be the right one. */
export function needsWorkflow(goal: Goal, options: Option[]): boolean {
  const done = options.filter(({ to }) => to.category === 'done' && !DECLINED.test(to.name));
  return (
    goal.done && !goal.status && !goal.transition && done.length > 0 && !done.some(({ to }) => FINISHED.test(to.name))
  );
}

export function isGoalStatus(goal: Goal, status: Status): boolean {
  if ((status.category === 'done') !== goal.done) return false;
  if (goal.status) return isNamed(status, goal.status);
  return !goal.done || goal.transition !== undefined || FINISHED.test(status.name);
}

/** Whether an option ends the walk. A transition can set a resolution of its own, so a fix takes none named Won't Do. */
export function arrives(goal: Goal, option: Option): boolean {
  if (!isGoalStatus(goal, option.to)) return false;
  if (goal.transition) return isNamed(option, goal.transition);
  const isPlain = option.name === option.to.name || option.setsResolution || !soundsDeclined(option.name);
  return !goal.done || !goal.isFix || isPlain;
}

const UNKNOWN_FIT = 4;

/** Lower is better. */
function arrivalRank(goal: Goal, { name = '', to, setsResolution }: Option): number {
  if (!goal.done) return (to.category === 'new' ? 0 : 1) + (STALLED.test(to.name) ? 2 : 0);
  const place = goal.resolutions.findIndex((wanted) => sameText(wanted, name));
  if (place >= 0) return place / goal.resolutions.length;
  if (soundsDeclined(name) && name !== to.name) return goal.isFix || /dupl|reproduc/i.test(name) ? UNKNOWN_FIT + 1 : 1;
  if (setsResolution) return 2;
  return name === to.name || soundsFinished(name) || /clos|done|resolv|complet|finish|fix/i.test(name)
    ? 3
    : UNKNOWN_FIT;
}

function chooseArrival<T extends Option>(goal: Goal, options: T[]): T | Ambiguity | undefined {
  const ranked = options
    .filter((option) => arrives(goal, option))
    .toSorted((a, b) => arrivalRank(goal, a) - arrivalRank(goal, b));
  const [best] = ranked;
  if (!best || !goal.done || goal.transition || arrivalRank(goal, best) !== UNKNOWN_FIT) return best;
  const equals = ranked.filter((option) => arrivalRank(goal, option) === UNKNOWN_FIT);
  return equals.every(({ name }) => name === best.name)
    ? best
    : {
        ambiguity: `several transitions lead to "${best.to.name}". Name one of ${quoted(equals)} as "lifecycle.close.transition"`,
      };
}

function detourRank(goal: Goal, status: Status): number {
  if (goal.via.some((allowed) => isNamed(status, allowed))) return 0;
  return (status.category === 'new' ? 2 : 1) + (STALLED.test(status.name) ? 2 : 0);
}

export interface Walk {
  /** The statuses passed so far, starting with the one that the ticket had. */
  visited: string[];
  /** Every status that was offered and could have served as a step. */
  offered: ReadonlySet<string>;
}

/** Whether a status may be passed through. A done status may not, unless the policy names it: it would tell people something untrue. */
export function isPassable(goal: Goal, status: Status): boolean {
  return status.category !== 'done' || goal.via.some((allowed) => isNamed(status, allowed));
}

/**
 * The next status to move to. Jira shows only the transitions out of the current status, so this goes to the goal
 * if it can, else somewhere new, else back the way it came while there is something left to try.
 */
export function chooseStep<T extends Option>(
  goal: Goal,
  options: T[],
  { visited, offered }: Walk,
): T | Ambiguity | undefined {
  const arrival = chooseArrival(goal, options);
  if (arrival) return arrival;
  const passable = options.filter(({ to }) => isPassable(goal, to) && to.name !== visited.at(-1));
  const [onward] = passable
    .filter(({ to }) => !visited.includes(to.name))
    .toSorted((a, b) => detourRank(goal, a.to) - detourRank(goal, b.to));
  if (onward) return onward;
  const unexplored = [...offered].some((name) => !visited.includes(name));
  const cameFrom = visited[visited.indexOf(visited.at(-1) ?? '') - 1];
  // With nothing left to try, the ticket is put back where it was.
  return (
    passable.find(({ to }) => to.name === (unexplored ? cameFrom : visited[0])) ??
    passable.find(({ to }) => to.name === cameFrom)
  );
}
