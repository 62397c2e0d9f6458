/** What the commands use of the tickets function. Above all that is a preview: the function's reads, and then the planner. */

import { commentMarks } from '../lib/jira/comments.ts';
import { joiningBatches, liveTickets, membersOf } from '../lib/model/ticket.ts';
import type { Assessed } from '../lib/policy/decision.ts';
import { needsLookUp } from '../lib/policy/people.ts';
import type { TicketRequest } from '../lib/policy/ticket.ts';
import type { Job } from '../lib/runtime/job.ts';
import type { Runtime } from '../lib/runtime/runtime.ts';
import { mayNeedMove } from '../lib/tickets/next-move.ts';
import { type Action, ticketRequests, type TicketsRead } from '../lib/tickets/planner.ts';
import { type TicketFindings, type TicketWithMembers, withMembers } from '../lib/tickets/situation.ts';
import { mayConcernOneItem } from '../lib/util/errors.ts';
import { mapConcurrently, type NonEmpty } from '../lib/util/lists.ts';
import { optionalSecret } from '../lib/util/secrets.ts';
import { type JiraConnection, loadContext, openJiraConnection, type TicketContext } from './context.ts';
import { requestLinks } from './moves/joining.ts';
import { prepareMoves, wouldWrite } from './moves/moves.ts';
import { type Assign, createAssigner, NotSynced } from './open/assign.ts';
import { unsettledClaims, settleClaims } from './open/claims.ts';
import { draft, type PendingTicket } from './open/draft.ts';
import { readRelatedIssues } from './open/open.ts';
import { adoptOnFirstContact, findIssues, reconcile, recordIssue } from './reconcile.ts';
import { readDeparted, readFindings, reportIfMissed } from './sync.ts';

export { openJiraConnection, type JiraConnection } from './context.ts';
export { linksBack } from './link-back.ts';
export { walk } from './moves/walk.ts';

/** Who would get a new ticket. `words` complete "ticket in SEC", if the assignee is looked up. */
interface Assignee {
  id?: string;
  words?: string;
}

/** A new ticket has its assignee, and `isHeld` if Jira would refuse it. */
export type PreviewedAction = Action & { assignee?: Assignee; isHeld?: boolean };

export interface Preview {
  /** Reads the tickets of a project whose findings were just assessed, or that has left. */
  read(
    job: Job,
    assessed: Assessed[],
  ): Promise<{
    tickets?: TicketsRead;
    /** Checks new tickets against their create screens, and leaves out the moves that would change only the ledger. */
    check: (actions: Action[]) => Promise<PreviewedAction[]>;
  }>;
  /** Who would get the ticket for some findings. */
  assigneeOf(job: Job, requests: NonEmpty<TicketRequest>): Promise<Assignee>;
}

/** Takes the steps of a sweep that come before its first write to Jira. */
async function readTickets(context: TicketContext, assessed: Assessed[]): Promise<TicketsRead> {
  const { ledger, project, policy, records } = context;
  if (project.departure) {
    await settleClaims(context);
    const { findings, tickets } = await readDeparted(context);
    return readIssues(context, findings, tickets);
  }
  const isFirstContact = !(await ledger.adopted.get(project.id));
  if (isFirstContact) await adoptOnFirstContact(context, []);
  await reconcile(context, { isSweep: true, isFirstContact });
  const related = await readRelatedIssues(context, ticketRequests(policy, assessed, records, context.now()));
  const live = liveTickets(records);
  const findings = await readFindings(context, live);
  const worthReading = live
    .map((one) => withMembers(one, findings))
    .filter((one) => mayNeedMove(one) || related.issues.has(one.identity));
  return readIssues(context, findings, worthReading);
}

async function readIssues(
  context: TicketContext,
  findings: TicketFindings,
  worthReading: TicketWithMembers[],
): Promise<TicketsRead> {
  const { records, jira } = context;
  const { issues, errors } = await findIssues(jira, worthReading);
  const unready = new Set<string>();
  const marks = new Map<string, Set<string>>();
  await mapConcurrently(worthReading, jira.policy.concurrency, async (known) => {
    const { identity, ticket } = known;
    const [issue, error] = [issues.get(identity), errors.get(identity)];
    if (error) return context.problem('ticket-refused', `${ticket.key} cannot be read. ${error.message}`);
    if (!issue) return reportIfMissed(context, known);
    const sync = { ...known, ticket: await recordIssue(context, known, issue), context, issue };
    if (!(await prepareMoves(sync))) unready.add(identity);
    if (joiningBatches(ticket).length > 0) marks.set(identity, await commentMarks(jira, issue.id));
    return void issues.set(identity, sync.issue);
  });
  return { records, inJira: { issues, errors, findings, unready, commentMarks: marks } };
}

async function previewAssignee(job: Job, assign: Assign, ticket: PendingTicket): Promise<Assignee> {
  function waits(why: string): Assignee {
    job.problem('ticket-refused', `Tickets would wait for their assignee. ${why}`);
    return { words: 'once its assignee is known' };
  }
  try {
    const assigned = await assign(ticket);
    if ('refused' in assigned) return waits(assigned.refused);
    const { assignee: id, person = id } = assigned;
    if (!needsLookUp(ticket.requests[0].settings.assignee)) return { id };
    return { id, words: id ? `for ${person}` : 'unassigned' };
  } catch (error) {
    if (mayConcernOneItem(error)) return waits(error.message);
    if (!(error instanceof NotSynced)) throw error;
    job.emit({ type: 'warning', message: `${error.message} Set LDAP_PASSWORD to see who would be picked.` });
    return { words: 'for a member of a group' };
  }
}

async function checkWithJira(context: TicketContext, actions: Action[], assign: Assign): Promise<PreviewedAction[]> {
  const checked: PreviewedAction[] = [];
  for (const action of actions) {
    if (action.kind === 'open') {
      const assignee = await previewAssignee(context, assign, action);
      const drafted = await draft(context, { ...action, assignee: assignee.id });
      if ('refused' in drafted) context.problem('ticket-refused', `Jira would refuse tickets. ${drafted.refused}`);
      checked.push({ ...action, assignee, isHeld: 'refused' in drafted });
    } else if ('situation' in action) {
      const sync = { ...action.situation, context };
      await requestLinks(sync, action);
      if (await wouldWrite(sync, action)) checked.push(action);
    } else checked.push(action);
  }
  return checked;
}

/**
 * For a runtime whose ledger writes to memory. A preview writes nothing to Jira or to a source. `syncGroups` is called
 * before an assignee is picked.
 */
export async function openPreview(runtime: Runtime, syncGroups: () => Promise<void>): Promise<Preview> {
  const { ledger, policy } = runtime;
  const hasToken = policy.jira && (await optionalSecret(runtime.secrets, 'JIRA_API_TOKEN'));
  const connection = hasToken ? openJiraConnection(runtime) : undefined;

  function assignerFor(context: Job & JiraConnection): Assign {
    const assign = createAssigner(context);
    return (ticket) => syncGroups().then(() => assign(ticket));
  }

  async function readWithoutJira(job: Job): Promise<TicketsRead | undefined> {
    if (!policy.jira) return undefined;
    job.emit({
      type: 'warning',
      message: 'JIRA_API_TOKEN is not set, so existing tickets and create screens were not looked at.',
    });
    return { records: await job.projectLedger.tickets.byKey() };
  }

  return {
    async read(job, assessed) {
      if (!connection) return { tickets: await readWithoutJira(job), check: async (actions) => actions };
      const context = await loadContext(job, connection, (await ledger.progress.get(job.project.id))?.value);
      const tickets = await readTickets(context, assessed);
      context.failureTracker.throwIfAny();
      for (const { claim } of unsettledClaims(context))
        job.warn(
          `The ticket for finding ${membersOf(claim)[0]} may have been created already. A pass opens it only if Jira's search still lacks it after jira.searchLag.`,
        );
      return { tickets, check: (actions) => checkWithJira(context, actions, assignerFor(context)) };
    },
    async assigneeOf(job, requests) {
      return connection ? previewAssignee(job, assignerFor({ ...job, ...connection }), { identity: '', requests }) : {};
    },
  };
}
