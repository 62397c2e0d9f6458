/**
 * The planner: from what was read of a project, its actions as plain data, in the order in which a pass performs them.
 * The functions ask the same questions (`decide`, `dismissalVerdict`, `place`, `nextMove`, `dismissalsFor`) one step at a
 * time, and go on from the responses that they get. The planner goes on as if each action had worked.
 */

import { changeKey } from '../model/change.ts';
import type { Finding } from '../model/finding.ts';
import type { Project } from '../model/project.ts';
import { type Contents, isTicket, liveTickets, orphanedFindings, type TicketRecords } from '../model/ticket.ts';
import { type Assessed, type RuleAction, ticketOf } from '../policy/decision.ts';
import { type DismissalFacts, type DismissalLimit, dismissalVerdict } from '../policy/dismissal.ts';
import { decideFirmly } from '../policy/doubt.ts';
import { afterTriage, stillOpenTo } from '../policy/effect.ts';
import { askingConditions } from '../policy/questions.ts';
import type { Policy } from '../policy/schema.ts';
import type { TicketRequest } from '../policy/ticket.ts';
import { dismissalsFor, newClosure } from './closure.ts';
import { refreshed } from './described.ts';
import { type JiraMove, mayNeedMove, type Move, nextMove } from './next-move.ts';
import { joined, place, type Placement, type TicketIssues } from './placement.ts';
import { type Situation, situationAfter, type TicketFindings, withMembers } from './situation.ts';
import { advance, announced, detached, unfollowed } from './state.ts';

/** What a rule, or the closing of a ticket, wants done to one finding. `heldBy` is the limit that keeps it back. */
export type FindingAction = Exclude<RuleAction, { kind: 'ticket' }> & { finding: Finding; heldBy?: DismissalLimit };

export type TriageAction = Extract<FindingAction, { kind: 'triage' }>;

/** A move, and the situation that it is made in. */
export type TicketAction = JiraMove & { situation: Situation };

/** All that a pass can do. */
export type Action = FindingAction | Placement | TicketAction;

/** What was read of a project's tickets. */
export interface TicketsRead {
  records: TicketRecords;
  /** Absent without Jira's token. Then no ticket gets a move. */
  inJira?: TicketIssues & {
    findings: TicketFindings;
    /** The identities of the tickets that get no move now, because something that a move depends on was not read. */
    unready: ReadonlySet<string>;
    /** By identity, for tickets that findings were joining. */
    commentMarks: ReadonlyMap<string, ReadonlySet<string>>;
  };
}

export interface PlanInput {
  project: Project;
  /** Every finding, with what the policy wants for it. */
  assessed: Assessed[];
  /** The changes that triage has found it would not write. */
  leftAlone: TriageAction[];
  dismissals: Omit<DismissalFacts, 'count'> & { usedToday: number };
  tickets?: TicketsRead;
}

/** More than the longest run of moves: record a closing, reopen, announce, refresh, escalate, and the records between. */
export const MAX_MOVES = 14;

/** The dismissals among some actions that are not held. */
export function dismissalsIn(actions: Action[]): TriageAction[] {
  return actions
    .filter((action) => action.kind === 'triage')
    .filter(({ change, heldBy }) => change.kind === 'dismiss' && !heldBy);
}

/** Holds all of some actions' dismissals if they exceed a limit. `earlier` are the actions that come before them. */
function withinLimits(read: PlanInput, actions: FindingAction[], earlier: Action[]): FindingAction[] {
  const dismissals = new Set<Action>(dismissalsIn(actions));
  const usedToday = read.dismissals.usedToday + dismissalsIn(earlier).length;
  const verdict = dismissalVerdict({ ...read.dismissals, usedToday, count: dismissals.size });
  if (verdict.outcome !== 'held') return actions;
  return actions.map((action) => (dismissals.has(action) ? { ...action, heldBy: verdict.limit } : action));
}

function actionsOfRules({ assessed }: PlanInput): FindingAction[] {
  return assessed.flatMap(({ input, decision }) =>
    decision.actions.flatMap((action) =>
      action.kind === 'ticket' ? [] : [{ ...action, finding: input.perBranch[0] }],
    ),
  );
}

/** The tickets that the policy wants. A finding that has lost its ticket is owed another, whatever the rules now say. */
export function ticketRequests(
  policy: Policy,
  assessed: Assessed[],
  records: TicketRecords,
  now: number,
): TicketRequest[] {
  const orphaned = orphanedFindings(records.values());
  return assessed.flatMap(({ input, decision }) => {
    const orphanedBy = orphaned.get(input.perBranch[0].id);
    if (orphanedBy === undefined) return ticketOf(decision) ?? [];
    return (
      ticketOf(decideFirmly(policy, askingConditions(policy), { ...input, ticketedBy: undefined, orphanedBy }, now)) ??
      []
    );
  });
}

/** The situation once a move has worked. */
function afterMove(
  policy: Policy,
  situation: Situation,
  move: Move,
  marks: ReadonlySet<string>,
  now: number,
): Situation {
  const { ticket, issue } = situation;
  const withContents = (changes: Partial<Contents>): Situation =>
    situationAfter(situation, { type: 'contents-changed', changes });
  switch (move.kind) {
    case 'record':
      return situationAfter(situation, move.event);
    case 'close': {
      const closed = { ...situation, issue: { ...issue, done: true } };
      return situationAfter(closed, { type: 'closed', closure: newClosure(policy.lifecycle, closed, now, 'policy') });
    }
    case 'reopen':
      return situationAfter({ ...situation, issue: { ...issue, done: false } }, { type: 'reopened' });
    case 'announce':
      return situationAfter(situation, announced(ticket, move.findingBatches));
    case 'detach':
      return situationAfter(situation, detached(ticket, move, marks));
    case 'refresh': {
      const findings = move.open.map(({ finding }) => finding);
      return withContents({ written: refreshed(ticket.written, move, findings) });
    }
    case 'escalate':
      return withContents({ escalated: true });
    case 'unfollow':
      return situationAfter(situation, unfollowed(ticket, move.why, now));
    default:
      return move satisfies never;
  }
}

/** One ticket's moves, and its situation after them. */
function planMoves(
  policy: Policy,
  start: Situation,
  marks: ReadonlySet<string>,
  now: number,
): { moves: TicketAction[]; end: Situation } {
  const moves: TicketAction[] = [];
  let situation = start;
  for (let count = 0; count < MAX_MOVES; count++) {
    const move = nextMove(policy, situation, now);
    if (!move) break;
    if (move.kind !== 'record') moves.push({ ...move, situation });
    situation = afterMove(policy, situation, move, marks, now);
  }
  return { moves, end: situation };
}

/** A join includes its comment, so only the announcements that an earlier pass left are actions of their own. */
function besidesJoins(move: TicketAction, before: TicketRecords): TicketAction[] {
  const ticket = before.get(move.situation.identity);
  if (move.kind !== 'announce' || !isTicket(ticket)) return [move];
  const findingBatches = move.findingBatches.filter((batch) => ticket.findingBatches.includes(batch));
  return findingBatches.length > 0 ? [{ ...move, findingBatches }] : [];
}

/** `dismissed` are the findings that the pass dismisses before it looks at their tickets. */
function planTickets(
  policy: Policy,
  read: PlanInput,
  tickets: TicketsRead,
  dismissed: Set<string>,
  now: number,
): Action[] {
  const { inJira } = tickets;
  const records = new Map(tickets.records);
  function placeWanted(): Placement[] {
    const placements = place(read.project.id, records, ticketRequests(policy, read.assessed, records, now), inJira);
    for (const one of placements)
      if (one.kind === 'join') records.set(one.identity, advance(one.ticket, joined(one.requests)));
    return placements;
  }
  const joins = placeWanted().filter(({ kind }) => kind === 'join');
  if (!inJira) return [...joins, ...placeWanted()];

  const assessed = new Map(inJira.findings.assessed);
  for (const one of read.assessed) {
    const [{ id }] = one.input.perBranch;
    if (dismissed.has(id)) assessed.set(id, afterTriage(one, now));
    else if (!assessed.has(id)) assessed.set(id, one);
  }
  const plans = liveTickets(records).flatMap((one) => {
    const [known, issue] = [withMembers(one, { ...inJira.findings, assessed }), inJira.issues.get(one.identity)];
    if (!issue || inJira.unready.has(one.identity) || !mayNeedMove(known)) return [];
    return planMoves(policy, { ...known, issue }, inJira.commentMarks.get(one.identity) ?? new Set(), now);
  });
  for (const { end } of plans) records.set(end.identity, end.ticket);
  const dismissals = plans
    .flatMap(({ end }) => dismissalsFor(policy, end))
    .filter(({ change, finding }) => stillOpenTo(change, finding.triage));
  return [
    ...joins,
    // These are the new tickets, among them those for findings that a move has detached.
    ...placeWanted(),
    ...plans.flatMap(({ moves }) => moves).flatMap((move) => besidesJoins(move, tickets.records)),
    ...dismissals.map((dismissal) => ({ kind: 'triage' as const, ...dismissal })),
  ];
}

/** What a full pass does in a project, if nothing fails. `ticketsOverLimit` says which of its new tickets wait for another day. */
export function planProject(policy: Policy, read: PlanInput, now: number): Action[] {
  const leftAlone = new Set(read.leftAlone.map(({ finding, change }) => changeKey(finding.id, change)));
  const isWritten = (action: FindingAction): boolean =>
    action.kind !== 'triage' || !leftAlone.has(changeKey(action.finding.id, action.change));
  const ofRules = withinLimits(read, actionsOfRules(read), []).filter(isWritten);
  const dismissed = new Set(dismissalsIn(ofRules).map(({ finding }) => finding.id));
  const ofTickets = read.tickets ? planTickets(policy, read, read.tickets, dismissed, now) : [];
  return [
    ...ofRules,
    ...ofTickets.filter(({ kind }) => kind !== 'triage'),
    ...withinLimits(read, dismissalsIn(ofTickets), ofRules).filter(isWritten),
  ];
}
