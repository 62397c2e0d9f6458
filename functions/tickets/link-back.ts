/** Triage that follows from Jira. Only the triage function may write to a source, so it gets a request. */

import { browseUrl } from '../lib/jira/api.ts';
import { findingById, requestTriage, type TriageRequest, type TriageTask } from '../lib/ledger/work.ts';
import { LINK_PREFIX } from '../lib/model/change.ts';
import { projectMessage } from '../lib/model/messages.ts';
import { sourceKindOf } from '../lib/model/source-kind.ts';
import type { Ticket } from '../lib/model/ticket.ts';
import type { Job } from '../lib/runtime/job.ts';
import type { TicketContext } from './context.ts';

/** Repeating a request is harmless: each change is made once. */
export async function sendToTriage(context: TicketContext, request: TriageRequest): Promise<void> {
  if (request.tasks.length === 0) return;
  await requestTriage(context.projectLedger, request);
  await context.queues.send('triage', [projectMessage(context.project.id, context.now())]);
}

export function linksBack({ policy, project }: Job): boolean {
  return policy.jira?.linkBack === true && sourceKindOf(project).hasPages;
}

/**
 * Has each ticket's address written to its findings, where people can see it. `owedSince` is the earliest time at which
 * one of these links can have been written, if that is known.
 */
export async function linkBack(
  context: TicketContext,
  tickets: Pick<Ticket, 'id' | 'key' | 'findingBatches'>[],
  owedSince?: number,
): Promise<void> {
  if (!linksBack(context)) return;
  const tasks = tickets.flatMap(({ id, key, findingBatches }) =>
    findingBatches.map(({ ids, rule, branchId }): TriageTask => ({
      change: { kind: 'link', ticketId: id, comment: `${LINK_PREFIX}${key}: ${browseUrl(context.jira, key)}` },
      rule,
      reason: `it is on ticket ${key}`,
      branchId,
      findings: ids.map(findingById),
    })),
  );
  await sendToTriage(context, { tasks, decidedAt: owedSince });
}
