/** Gives a ticket to each finding that waits for one or has lost its own. */

import { listReadyTicketWork, putBackTicketWork, waitingById, type TicketBatch } from '../../lib/ledger/work.ts';
import type { Stored } from '../../lib/model/store.ts';
import { closureOf, liveTickets, orphanedFindings, ticketedFindings } from '../../lib/model/ticket.ts';
import { ticketOf } from '../../lib/policy/decision.ts';
import { isAlone, type TicketRequest } from '../../lib/policy/ticket.ts';
import { assess, readOwnChanges } from '../../lib/runtime/assess.ts';
import { isClosureCurrent } from '../../lib/tickets/closure.ts';
import {
  coveredFindings,
  findingBatchesOf,
  groupsWithoutTicket,
  joined,
  newestOf,
  onOtherVersions,
  place,
  type NewTicket,
  type TicketIssues,
} from '../../lib/tickets/placement.ts';
import { advance } from '../../lib/tickets/state.ts';
import { findingsOf } from '../../lib/tickets/urgency.ts';
import { unique } from '../../lib/util/lists.ts';
import { startOfTomorrow } from '../../lib/util/time.ts';
import type { TicketContext } from '../context.ts';
import { rememberFindingStates } from '../quiet.ts';
import { catchUpOnGroups, findIssues, holdMissing, recordIssue } from '../reconcile.ts';
import { syncTickets } from '../sync.ts';
import { createTickets } from './create.ts';

/** The work that waits for tickets, and the tickets that the policy now wants for it. */
export interface Wanted {
  stored: Stored<TicketBatch>[];
  requests: TicketRequest[];
}

/** Asks the source and the policy again, since the work may have waited through an outage. */
export async function readWanted(context: TicketContext): Promise<Wanted> {
  const { records, project, source } = context;
  const stored = await listReadyTicketWork(context);
  const waiting = waitingById(stored.map(({ value }) => value));
  const orphaned = orphanedFindings(records.values());
  const covered = coveredFindings(records);
  const ids = [...waiting.keys(), ...orphaned.keys()].filter((id) => !covered.has(id));
  // The ledger is read before the source. A deadline that triage sets in between is then still wanted, or already visible.
  const histories = await readOwnChanges(context, project, ids);
  const { findings } = await source.read(project, { ids, withText: true });
  const ticketed = ticketedFindings(records.values());
  const assessed = await assess(context, findings.values(), { histories, waiting, ticketed, orphaned });
  rememberFindingStates(context, assessed);
  return { stored, requests: assessed.flatMap(({ decision }) => ticketOf(decision) ?? []) };
}

/**
 * Reads the issues that decide where some findings go, and records what they show: each group's newest ticket, and the
 * tickets that have the same vulnerabilities in another version. It writes nothing to Jira.
 */
export async function readRelatedIssues(context: TicketContext, wanted: TicketRequest[]): Promise<TicketIssues> {
  const { records, project } = context;
  const sharedGroups = groupsWithoutTicket(records, wanted).flatMap(([request]) =>
    isAlone(request) ? [] : request.group,
  );
  await catchUpOnGroups(context, sharedGroups);
  const groups = groupsWithoutTicket(records, wanted);
  const byNewest = new Map(
    groups.map((requests) => [newestOf(records, project.id, requests[0].group).identity, requests]),
  );
  const otherVersions = onOtherVersions(records, groups.flatMap(findingsOf)).map(({ identity }) => identity);
  const related = liveTickets(
    unique([...byNewest.keys(), ...otherVersions]).map((identity) => [identity, records.get(identity)]),
  );
  const inJira = await findIssues(context.jira, related);
  for (const known of related) {
    const { identity } = known;
    const [issue, requests] = [inJira.issues.get(identity), byNewest.get(identity)];
    const ticket = issue ? await recordIssue(context, known, issue) : known.ticket;
    // A ticket that cannot be read just now is reported when it is synced, and its group waits.
    if (!requests || inJira.errors.has(identity)) continue;
    // The ticket was adopted without its list of findings. Its identity vouches for a single finding, but not for a group.
    if (ticket.findingBatches.length === 0 && isAlone(requests[0]))
      await context.save(identity, { ...ticket, findingBatches: findingBatchesOf(requests) });
    else if (!issue && !closureOf(ticket)) await holdMissing(context, { identity, ticket });
  }
  return inJira;
}

/** A new ticket names the tickets that a person declined for other versions, so the ledger must know how those were closed. */
function syncOtherVersions(context: TicketContext, newTickets: NewTicket[], { issues }: TicketIssues): Promise<void> {
  const findings = newTickets.flatMap(({ requests }) => findingsOf(requests));
  const outdated = onOtherVersions(context.records, findings).filter(({ identity, ticket }) => {
    const issue = issues.get(identity);
    return issue && !isClosureCurrent(ticket, issue);
  });
  return syncTickets(context, outdated);
}

/** A finding that gets no ticket keeps waiting. */
export async function openWanted(context: TicketContext, wanted?: Wanted): Promise<void> {
  const { records, project, policy } = context;
  const { stored, requests } = wanted ?? (await readWanted(context));
  const inJira = await readRelatedIssues(context, requests);
  const placements = place(project.id, records, requests, inJira);
  for (const one of placements)
    if (one.kind === 'join') await context.save(one.identity, advance(one.ticket, joined(one.requests)));
  const newTickets = placements.filter((one) => one.kind === 'open');
  await syncOtherVersions(context, newTickets, inJira);
  const overLimit = await createTickets(context, newTickets);
  await putBackTicketWork(context, stored, {
    ticketed: ticketedFindings(records.values()),
    overLimit: new Set(overLimit.flatMap((one) => one.requests.map(({ finding }) => finding.id))),
    limitResetsAt: startOfTomorrow(context.now(), policy.timeZone),
  });
}
