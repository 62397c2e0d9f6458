/** Writes a new ticket's fields, and plainer forms of them for when Jira refuses the ticket. */

import { fillScreen, type NewIssue, screenFor } from '../../lib/jira/create.ts';
import { identityLabel, PRODUCT_LABEL, projectLabel } from '../../lib/jira/marks.ts';
import { fingerprint } from '../../lib/jira/markup.ts';
import type { Refusal } from '../../lib/jira/screens.ts';
import type { Contents } from '../../lib/model/ticket.ts';
import type { Job } from '../../lib/runtime/job.ts';
import { describedOf, membersHash, withEntries } from '../../lib/tickets/described.ts';
import { declinedBefore, findingBatchesOf, type NewTicket } from '../../lib/tickets/placement.ts';
import { type Declined, descriptionOf } from '../../lib/tickets/text/description.ts';
import { labelsOf, placeholdersOf, summaryOf } from '../../lib/tickets/text/summary.ts';
import { dueDateOf, findingsOf } from '../../lib/tickets/urgency.ts';
import { isBadRequest, type ServiceError } from '../../lib/util/errors.ts';
import { isPresent, mapNonEmpty, unique } from '../../lib/util/lists.ts';
import { type JiraConnection, readExtras, type TicketContext } from '../context.ts';

/** A new ticket on its way to Jira, with what has been learned on the way. */
export interface PendingTicket extends NewTicket {
  declined?: Declined[];
  /** The assignee as Jira names them, and as the policy or the directory does. */
  assignee?: string;
  person?: string;
  refusedAssignees?: string[];
  /** The ids of optional fields that Jira has refused. */
  refusedFields?: string[];
  /** Jira fails on the ticket without naming a field, so the optional fields are set after it is opened. */
  isBare?: boolean;
}

export interface Draft extends PendingTicket, NewIssue {
  summary: string;
  /** The ids of the fields that the ticket can do without. */
  optional: string[];
  /** The fields that are set once the ticket is open. */
  later: Record<string, unknown>;
  /** What the ledger stores of the ticket. */
  contents: Contents;
}

/** Jira names these fields when it refuses them, and later moves compare them with what the ticket was opened with. */
const KEPT_WHEN_BARE = ['priority', 'duedate'];

/** A workflow that refuses every assignee must not cost a create for each member of a group. */
const MAX_REFUSED_ASSIGNEES = 3;

/** Writes a ticket for its create screen. The most urgent finding's settings decide, and every finding's labels apply. */
export async function draft(context: Job & JiraConnection, pending: PendingTicket): Promise<Draft | Refusal> {
  const { project, policy } = context;
  const { identity, requests, replaces, declined, refusedFields = [], isBare } = pending;
  const [lead] = requests;
  const priorities = [lead.settings.priority, policy.lifecycle.onOverdue.priority].filter(isPresent);
  const screen = await screenFor(context.screens, lead.settings, priorities);
  if ('refused' in screen) return screen;

  const findings = findingsOf(requests);
  const summary = summaryOf(findings, lead.rule, lead.settings.summary);
  const dueDate = dueDateOf(findings, policy.timeZone);
  // A ticket that is overdue from the start has its escalation built in, without a comment.
  const escalated = findings.some(({ triage }) => (triage.fixBy ?? Infinity) < context.now());
  const onOverdue = escalated ? policy.lifecycle.onOverdue : undefined;
  const labels = [...requests.flatMap(({ settings }) => settings.labels ?? []), ...(onOverdue?.labels ?? [])];
  const filled = fillScreen(context.jira, screen, {
    settings: lead.settings,
    summary,
    description: descriptionOf(
      findings,
      { ...lead, replaces, declined, footer: lead.settings.footer },
      policy.timeZone,
    ),
    labels: unique([
      PRODUCT_LABEL,
      projectLabel(project.id),
      identityLabel(identity),
      ...labelsOf(labels, placeholdersOf(findings, lead.rule)),
    ]),
    dueDate,
    assignee: pending.assignee,
    atLeast: onOverdue?.priority,
  });
  if ('refused' in filled) return filled;
  for (const { warning } of filled.leftOut) context.warnOnce(warning);
  const optional = filled.optional.filter((id) => !refusedFields.includes(id));
  const postponed = isBare ? optional.filter((id) => !KEPT_WHEN_BARE.includes(id)) : [];
  const fieldsWhere = (isWanted: (id: string) => boolean): Record<string, unknown> =>
    Object.fromEntries(Object.entries(filled.fields).filter(([id]) => !refusedFields.includes(id) && isWanted(id)));
  const coverage = { identity, projectId: project.id, rule: lead.rule, findings: findings.map(({ id }) => id) };
  const written = {
    members: membersHash(coverage.findings),
    dueDate,
    priority: lead.settings.priority,
    summary: fingerprint(summary),
    description: fingerprint(filled.fields.description),
    described: describedOf(findings),
  };
  const findingBatches = findingBatchesOf(requests);
  const contents = {
    findingBatches,
    entries: withEntries({ findingBatches }, findings),
    reason: lead.reason,
    summaryTemplate: lead.settings.summary,
    written,
    escalated,
    replaces,
  };
  const fields = fieldsWhere((id) => !postponed.includes(id));
  const later = fieldsWhere((id) => postponed.includes(id));
  return { ...pending, summary, fields, optional: optional.filter((id) => id in fields), later, coverage, contents };
}

function hasExtras({ requests }: PendingTicket): boolean {
  return requests.some(({ finding }) => finding.extras);
}

function withoutExtras(pending: PendingTicket): PendingTicket {
  const plain = mapNonEmpty(pending.requests, (request) => ({
    ...request,
    finding: { ...request.finding, extras: undefined },
    settings: { ...request.settings, include: undefined },
  }));
  return { ...pending, requests: plain };
}

/** A ticket with nothing that it can do without, for when Jira fails on it and does not say why. */
export function bare(pending: PendingTicket): PendingTicket {
  return { ...withoutExtras(pending), isBare: true };
}

/** A plainer form of a ticket that Jira has refused, and a warning about it, if there is one left to try. */
export function plainer(
  refused: Draft,
  error: ServiceError,
  isAlone: boolean,
): { pending: PendingTicket; warning?: string } | undefined {
  const named = refused.optional.filter((id) => error.fields.includes(id));
  const { assignee, refusedAssignees = [], requests } = refused;
  // Someone can leave Jira after they were looked up.
  const mayPickAgain =
    typeof requests[0].settings.assignee === 'object' && refusedAssignees.length < MAX_REFUSED_ASSIGNEES;
  if (isAlone && assignee && named.includes('assignee') && mayPickAgain)
    return { pending: { ...refused, refusedAssignees: [...refusedAssignees, assignee] } };
  if (isAlone && named.length > 0) {
    const pending = { ...refused, refusedFields: [...(refused.refusedFields ?? []), ...named] };
    return { pending, warning: `Tickets are made without "${named.join('" and "')}". ${error.message}` };
  }
  // A firewall in front of Jira may take code or a payload for an attack.
  if (hasExtras(refused)) {
    const warning = `Jira refused tickets with extras, so they are tried without them. ${error.message}`;
    return { pending: withoutExtras(refused), warning };
  }
  const isUnexplained = isBadRequest(error) && !error.fields.some((id) => id in refused.fields);
  const hasMore = refused.optional.some((id) => !KEPT_WHEN_BARE.includes(id));
  return isAlone && isUnexplained && hasMore ? { pending: bare(refused) } : undefined;
}

function describedAs(plain: Draft, rich: Draft): Draft {
  const { written } = rich.contents;
  const described = plain.contents.written?.described;
  return { ...rich, contents: { ...rich.contents, written: written && { ...written, described } } };
}

/** The drafts written again with their extras and links, which cost calls and so wait until the tickets are sure to be opened. */
export async function completeDrafts(context: TicketContext, drafts: Draft[]): Promise<Draft[]> {
  const enrich = await readExtras(
    context,
    drafts.map(({ requests }) => requests.map(({ finding, settings: { include = [] } }) => ({ finding, include }))),
  );
  const finished: Draft[] = [];
  for (const plain of drafts) {
    const [{ rule, settings }] = plain.requests;
    const findings = findingsOf(plain.requests);
    const link = await context.linkCode(findings, rule, settings.repository);
    const requests = mapNonEmpty(plain.requests, (request) => ({ ...request, finding: link(enrich(request.finding)) }));
    const declined = declinedBefore(context.policy, context.records, findings);
    const hasGained = declined.length > 0 || requests.some(({ finding }, index) => finding !== findings[index]);
    const rich = hasGained ? await draft(context, { ...plain, requests, declined }) : plain;
    // A later sync reads no extras, so it must compare what it reads with the facts of the plain draft.
    finished.push('refused' in rich ? plain : describedAs(plain, rich));
  }
  return finished;
}
