/** Words the planner's actions as the steps that `plan` prints. */

import { describeChange, type Change } from '../../functions/lib/model/change.ts';
import { placeOf, type Finding } from '../../functions/lib/model/finding.ts';
import type { Assessed } from '../../functions/lib/policy/decision.ts';
import type { Job } from '../../functions/lib/runtime/job.ts';
import type { TicketLimit } from '../../functions/lib/tickets/limits.ts';
import { stableName, type JiraMove, type StableName } from '../../functions/lib/tickets/next-move.ts';
import type { TicketAction } from '../../functions/lib/tickets/planner.ts';
import { tally, UNFOLLOWED_BECAUSE } from '../../functions/lib/tickets/text/comments.ts';
import { findingsOf, firstInTurn } from '../../functions/lib/tickets/urgency.ts';
import { groupBy, isPresent } from '../../functions/lib/util/lists.ts';
import { linksBack, type PreviewedAction } from '../../functions/tickets/commands.ts';

export interface Step {
  project: string;
  kind: Change['kind'] | 'skip' | 'ticket' | 'join' | StableName<JiraMove['kind']>;
  action: string;
  rule: string;
  reason: string;
  findings: { id: string; what: string; where?: string }[];
  /** The key of the existing ticket that the step changes. */
  ticket?: string;
  /** For a new ticket. */
  jiraProject?: string;
  /** For a new ticket: whether today's limits leave room for it, and if not, which one is in the way. */
  fitsToday?: boolean;
  overLimit?: TicketLimit;
  /** The findings also get a comment with the ticket's address. */
  linksBack?: true;
  /** The step waits for a person: dismissals exceed a limit, or Jira would refuse the ticket. */
  isHeld?: true;
}

const VERBS: Record<JiraMove['kind'], string> = {
  close: 'close',
  reopen: 'reopen',
  announce: 'comment on',
  detach: 'move new findings off',
  refresh: 'update',
  escalate: 'escalate',
  unfollow: 'comment on',
};

export function inWords(finding: Finding): Step['findings'][number] {
  const what = [finding.severity, finding.vulnerabilities[0] ?? finding.type].filter(Boolean).join(' ');
  return { id: finding.id, what, where: placeOf(finding) };
}

function moveStep(job: Job, move: TicketAction): Step {
  const { issue, members } = move.situation;
  const joining = move.kind === 'announce' ? new Set(move.findingBatches.flatMap(({ ids }) => ids)) : undefined;
  const overdue = move.kind === 'escalate' ? 'overdue' : undefined;
  return {
    project: job.name,
    kind: stableName(move.kind),
    action: `${VERBS[move.kind]} ${issue.key}`,
    rule: 'lifecycle',
    reason: move.kind === 'unfollow' ? UNFOLLOWED_BECAUSE[move.why] : (overdue ?? tally(members)),
    findings: members
      .filter(({ id }) => joining?.has(id) ?? true)
      .map((member) => ('finding' in member ? inWords(member.finding) : { id: member.id, what: issue.summary })),
    ticket: issue.key,
  };
}

function stepOf(job: Job, action: PreviewedAction, overLimit: ReadonlyMap<Finding, TicketLimit>): Step {
  if ('situation' in action) return moveStep(job, action);
  if (action.kind === 'triage') {
    const { change, rule, reason, finding, heldBy } = action;
    const words = { kind: change.kind, action: describeChange(change, job.policy.timeZone), rule, reason };
    return { project: job.name, ...words, findings: [inWords(finding)], isHeld: heldBy && true };
  }
  const [{ rule, reason, settings }] = action.requests;
  const findings = findingsOf(action.requests).map(inWords);
  const step = { project: job.name, rule, reason, findings, linksBack: linksBack(job) || undefined };
  if (action.kind === 'join')
    return { ...step, kind: 'join', action: `add to ${action.ticket.key}`, ticket: action.ticket.key };
  action.kind satisfies 'open';
  const limit = overLimit.get(firstInTurn(action.requests));
  return {
    ...step,
    kind: 'ticket',
    action: ['open ticket in', settings.project, action.assignee?.words].filter(isPresent).join(' '),
    jiraProject: settings.project,
    ...(action.isHeld ? { isHeld: true } : { fitsToday: !limit, overLimit: limit }),
  };
}

/** Rules that matched a finding and did not apply. */
export function skippedSteps(job: Job, assessed: Assessed[]): Step[] {
  return assessed.flatMap(({ input, decision }) =>
    decision.skipped.map(({ rule, action, why }): Step => {
      const findings = [inWords(input.perBranch[0])];
      return { project: job.name, kind: 'skip', action: `do not ${action}`, rule, reason: why, findings };
    }),
  );
}

/** A project's steps. Findings that get the same triage for the same reason share a step. */
export function stepsOf(
  job: Job,
  actions: PreviewedAction[],
  skipped: Step[],
  overLimit: ReadonlyMap<Finding, TicketLimit>,
): Step[] {
  const stepsFor = (some: PreviewedAction[]): Step[] => some.map((action) => stepOf(job, action, overLimit));
  const single = [...stepsFor(actions.filter(({ kind }) => kind === 'triage')), ...skipped];
  const merged = [
    ...groupBy(single, ({ action, rule, reason, isHeld }) => JSON.stringify([action, rule, reason, isHeld])).values(),
  ]
    .map((alike) => ({ ...alike[0], findings: alike.flatMap(({ findings }) => findings) }))
    .toSorted((a, b) => a.kind.localeCompare(b.kind) || a.action.localeCompare(b.action));
  return [...merged, ...stepsFor(actions.filter(({ kind }) => kind !== 'triage'))];
}
