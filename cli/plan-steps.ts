import type { Survey } from '../functions/evaluate/survey.ts';
import { type Finding, placeOf } from '../functions/lib/finding.ts';
import { type Jira, proveSignedIn } from '../functions/lib/jira/api.ts';
import { adoptedTicket, byIdentity } from '../functions/lib/jira/identify.ts';
import { findByLabels } from '../functions/lib/jira/issues.ts';
import { projectLabel } from '../functions/lib/jira/marks.ts';
import type { Job } from '../functions/lib/job.ts';
import { ticketedFindings, type TicketRecord } from '../functions/lib/ledger/tickets.ts';
import { groupBy, type NonEmpty } from '../functions/lib/lists.ts';
import { describeChange } from '../functions/lib/policy/change.ts';
import { findingsOf, groupWishes } from '../functions/lib/ticket/group.ts';
import { newestOf } from '../functions/tickets/placement.ts';
import type { Action } from './outcome.ts';

export interface Step {
  project: string;
  kind: Action | 'join' | 'skip';
  action: string;
  rule: string;
  reason: string;
  findings: string[];
  /** The first finding, in words. */
  example: string;
}

function step(job: Job, what: Omit<Step, 'project' | 'findings' | 'example'>, findings: NonEmpty<Finding>): Step {
  const [first] = findings;
  const place = first.path ? placeOf(first)?.split('/').at(-1) : placeOf(first);
  const example = [first.severity, first.vulnerabilities[0] ?? first.type, place && `in ${place}`]
    .filter(Boolean)
    .join(' ');
  return { project: job.name, ...what, findings: findings.map(({ id }) => id), example };
}

function triageSteps(job: Job, { assessed }: Survey): Step[] {
  const single = assessed.flatMap(
    ({
      subject: {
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
      ...decision.skipped.map(({ rule, why }) => ({
        finding,
        kind: 'skip' as const,
        action: 'do not dismiss',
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
async function knownTickets(job: Job, found: Survey, jira: Jira | undefined): Promise<Map<string, TicketRecord>> {
  const records = new Map(found.tickets.map(({ key, value }) => [key, value]));
  if (await job.ledger.adopted.get(job.project.id)) return records;
  if (!jira) {
    job.report({
      type: 'warning',
      message: 'JIRA_API_TOKEN is not set, so tickets that this ledger does not know were not looked for.',
    });
    return records;
  }
  const issues = byIdentity(await findByLabels(jira, [projectLabel(job.project.id)]));
  await proveSignedIn(jira);
  return new Map([
    ...[...issues].map(([identity, issue]) => [identity, adoptedTicket(issue, job.now())] as const),
    ...records,
  ]);
}

async function ticketSteps(job: Job, found: Survey, jira: Jira | undefined): Promise<Step[]> {
  const wishes = found.assessed.flatMap(({ decision }) => decision.ticket ?? []);
  if (wishes.length === 0) return [];
  const tickets = await knownTickets(job, found, jira);
  const ticketed = ticketedFindings([...tickets.values()]);
  return groupWishes(wishes.filter(({ finding }) => !ticketed.has(finding.id))).map((group) => {
    const [{ rule, reason, settings, group: name }] = group;
    const { record } = newestOf(tickets, job.project.id, name);
    const what =
      record?.state === 'created'
        ? { kind: 'join' as const, action: `add to ${record.key}` }
        : { kind: 'ticket' as const, action: `open ticket in ${settings.project}` };
    return step(job, { ...what, rule, reason }, findingsOf(group));
  });
}

/** A project's survey as the steps that a live pass would take. */
export async function stepsOf(job: Job, found: Survey, jira: Jira | undefined): Promise<Step[]> {
  return [...triageSteps(job, found), ...(await ticketSteps(job, found, jira))];
}
