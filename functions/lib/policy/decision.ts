/** What goes into `decide`, and what comes out. */
import type { AppliedChange, Ended, Intent } from '../model/change.ts';
import type { FindingPerBranch } from '../model/finding.ts';
import type { TicketRequest } from './ticket.ts';
import type { When } from './when.ts';

/** The triage fields that rules can write and conditions can read. */
export type ConditionField = 'status' | 'fixBy';

/** One finding, with all that the ledger and the source know of it. */
export interface PolicyInput {
  perBranch: FindingPerBranch;
  isNew: boolean;
  /** The severity has risen, or a condition on the feeds has come true, since the policy last decided on the finding. */
  isWorsened?: boolean;
  /** The changes that polaris-triage has made to the finding. */
  history: readonly AppliedChange[];
  /** The rule that put the finding on a ticket, if it is on one. */
  ticketedBy?: string;
  /** The rule that put the finding on a ticket which was then deleted. A new ticket is owed, whatever the rules now say. */
  orphanedBy?: string;
  /**
   * Fields that the policy set out to change, while work from that decision still waits. Suppose a rule matches untriaged
   * findings, sets a status and opens a ticket: once the status is set, the rule must still give the ticket.
   */
  fieldsBeingSet: readonly ConditionField[];
  /** The same for `filter` conditions: the matches that count until the work is done, whatever the source says now. */
  earlierMatches?: readonly string[];
  /** Conditions that the source has not answered, to be taken as true. See `doubt.ts`. */
  assumed?: When;
  /** By address: the source's id for an `owner`, or undefined if it has no such user. Other addresses stay as they are. */
  ownerIds?: ReadonlyMap<string, string | undefined>;
  /** The policy's own dismissal, if it has ended and no person has dismissed the finding again. */
  expired?: Ended;
  /** From the source's triage history, where that was read: the finding's comments, and whether one links to a ticket. */
  comments?: string[];
  wasLinked?: boolean;
}

/** One thing that a rule wants done for a finding. */
export type RuleAction = ({ kind: 'triage' } & Intent) | ({ kind: 'ticket' } & TicketRequest);

export interface Decision {
  /** What is wanted and has not been done yet. */
  actions: RuleAction[];
  /** The finding's deadline once the actions are performed. */
  fixBy?: number;
  /** The names of the rules that matched. */
  matched: string[];
  /** The matches that the policy's own changes might end. They come back in the next `PolicyInput`. */
  earlierMatches: string[];
  /** Rules that matched and did not apply. */
  skipped: { rule: string; action: 'dismiss' | 'ticket' | 'set owner'; why: string }[];
}

/** A decision without the actions that depend on something unknown. */
export interface FirmDecision extends Decision {
  /** An action was left out, so the finding is decided again at the next pass. */
  inDoubt: boolean;
}

/** A finding, and what the policy wants for it. */
export interface Assessed {
  input: PolicyInput;
  decision: FirmDecision;
}

/** The triage changes among a decision's actions. */
export function intentsOf({ actions }: Pick<Decision, 'actions'>): Intent[] {
  return actions.filter((action) => action.kind === 'triage').map(({ kind: _kind, ...intent }) => intent);
}

/** The ticket among a decision's actions. A finding gets one at most. */
export function ticketOf({ actions }: Pick<Decision, 'actions'>): TicketRequest | undefined {
  return actions.find((action) => action.kind === 'ticket');
}
