import type { Evaluation } from '../../functions/evaluate/decide.ts';
import { proveSignedIn, type Jira } from '../../functions/lib/jira/api.ts';
import { adoptedTicket, byIdentity } from '../../functions/lib/jira/identify.ts';
import { findByLabels } from '../../functions/lib/jira/issues.ts';
import { projectLabel } from '../../functions/lib/jira/marks.ts';
import { describeChange } from '../../functions/lib/model/change.ts';
import { isLive, ticketedFindings, type TicketRecord } from '../../functions/lib/model/ticket.ts';
import type { Job } from '../../functions/lib/runtime/job.ts';
import { findingsOf, firstInTurn, groupRequests } from '../../functions/lib/tickets/text/group.ts';
import { groupBy } from '../../functions/lib/util/lists.ts';
import { draft } from '../../functions/tickets/open/draft.ts';
import { newestOf } from '../../functions/tickets/open/placement.ts';
import type { PreviewConnection } from './assignee.ts';
import { lifecycleSteps } from './lifecycle.ts';
import { step, type PlannedStep, type Step } from './step.ts';

function triageSteps(job: Job, { assessed }: Evaluation): Step[] {
  const single = assessed.flatMap(
    ({
      input: {
        sightings: [finding],
      },
      decision,
    }) => [
      ...decision.intents.map(({ change, rule, reason }) => ({
        finding,
        kind: change.kind,
        action: describeChange(change, job.policy.timeZone),
        rule,
        reason,
      })),
      ...decision.skipped.map(({ rule, action, why }) => ({
        finding,
        kind: 'skip' as const,
        action: `do not ${action}`,
        rule,
        reason: why,
      })),
    ],
  );
  return [...groupBy(single, ({ action, rule, reason }) => JSON.stringify([action, rule, reason])).values()]
    .map(([{ finding, ...what }, ...rest]) => step(job, what, [finding, ...rest.map((other) => other.finding)]))
    .toSorted((a, b) => a.kind.localeCompare(b.kind) || a.action.localeCompare(b.action));
}

/** The ledger's tickets and, before first contact, those that would be adopted. */
async function knownTickets(
  job: Job,
  evaluation: Evaluation,
  jira: Jira | undefined,
): Promise<Map<string, TicketRecord>> {
  const records = new Map(evaluation.stored.tickets.map(({ key, value }) => [key, value]));
  if (evaluation.stored.adoption || !jira) return records;
  const issues = byIdentity(await findByLabels(jira, [projectLabel(job.project.id)]));
  await proveSignedIn(jira);
  return new Map([...[...issues].map(([identity, issue]) => [identity, adoptedTicket(issue)] as const), ...records]);
}

async function ticketSteps(
  job: Job,
  evaluation: Evaluation,
  tickets: Map<string, TicketRecord>,
  connection: PreviewConnection | undefined,
): Promise<PlannedStep[]> {
  const ticketed = ticketedFindings([...tickets.values()]);
  const requests = evaluation.assessed
    .flatMap(({ decision }) => decision.ticket ?? [])
    .filter(({ finding }) => !ticketed.has(finding.id));
  const steps: PlannedStep[] = [];
  for (const group of groupRequests(requests)) {
    const [{ rule, reason, settings, group: name }] = group;
    const { record } = newestOf(tickets, job.project.id, name);
    if (isLive(record) && !record.closed) {
      steps.push(step(job, { kind: 'join', action: `add to ${record.key}`, rule, reason }, findingsOf(group)));
      continue;
    }
    const preview = await connection?.preview(job, group);
    const drafted = connection && preview && (await draft({ ...job, ...connection }, preview.placed));
    const isRefused = drafted && 'refused' in drafted;
    if (isRefused) job.problem('ticket-refused', `Jira would refuse tickets. ${drafted.refused}`);
    steps.push({
      ...step(
        job,
        { kind: 'ticket', action: `open ticket in ${settings.project}${preview?.words ?? ''}`, rule, reason },
        findingsOf(group),
      ),
      lead: isRefused ? undefined : firstInTurn(group),
    });
  }
  return steps;
}

/** A project's evaluation as the steps that a live pass would take. */
export async function stepsOf(
  job: Job,
  evaluation: Evaluation,
  connection: PreviewConnection | undefined,
): Promise<PlannedStep[]> {
  if (!job.policy.jira) return triageSteps(job, evaluation);
  if (!connection)
    job.emit({
      type: 'warning',
      message: 'JIRA_API_TOKEN is not set, so existing tickets and create screens were not looked at.',
    });
  const tickets = await knownTickets(job, evaluation, connection?.jira);
  const lifecycle = connection ? await lifecycleSteps(job, evaluation, connection.jira, tickets) : [];
  return [...triageSteps(job, evaluation), ...(await ticketSteps(job, evaluation, tickets, connection)), ...lifecycle];
}
