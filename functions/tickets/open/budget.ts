import { type Budget, refund, spend } from '../../lib/ledger/budget.ts';
import { type Severity, severityRank } from '../../lib/model/finding.ts';
import { DAY_MS, dayOf } from '../../lib/util/time.ts';
import type { TicketContext } from '../context.ts';

/** A project that has stopped asking no longer keeps room from the others. */
const DEMAND_LASTS_MS = 2 * DAY_MS;

export interface Grant {
  count: number;
  /** The portfolio's limit, not the project's, is what stopped the rest. */
  portfolioFull: boolean;
}

function budgets({ ledger, policy, project }: TicketContext, at: number): Record<'project' | 'portfolio', Budget> {
  const shared = { counters: ledger.ticketBudgets, day: dayOf(at, policy.timeZone) };
  return { project: { ...shared, key: project.id }, portfolio: { ...shared, key: 'portfolio' } };
}

/** How many of the leading tickets fit, if room is kept for more severe ones that other projects wait to open. */
function countFitting(severities: (Severity | undefined)[], room: number, demand: Severity[]): number {
  const firstOut = severities.findIndex(
    (severity, index) => index + demand.filter((other) => severityRank(other) < severityRank(severity)).length >= room,
  );
  return firstOut < 0 ? severities.length : firstOut;
}

/** Counts as many as may be opened today of some tickets, given most severe first, against both daily limits. */
export async function reserveTickets(context: TicketContext, severities: (Severity | undefined)[]): Promise<Grant> {
  const { limits } = context.policy;
  const { project, portfolio } = budgets(context, context.now());
  const ofProject = await spend(project, (used) =>
    Math.max(0, Math.min(severities.length, limits.ticketsPerProjectPerDay - used)),
  );
  if (ofProject === 0) return { count: 0, portfolioFull: false };
  const demand = (await context.ledger.demand.list())
    .filter(({ key, value }) => key !== context.project.id && context.now() - value.at < DEMAND_LASTS_MS)
    .flatMap(({ value }) => value.severities);
  const count = await spend(portfolio, (used) =>
    countFitting(severities.slice(0, ofProject), limits.ticketsPerDay - used, demand),
  );
  await refund(project, ofProject - count);
  return { count, portfolioFull: count < ofProject };
}

export async function refundTickets(context: TicketContext, count: number, reservedAt: number): Promise<void> {
  for (const budget of Object.values(budgets(context, reservedAt))) await refund(budget, count);
}

/** Tells other projects which tickets the portfolio's limit kept this one from opening. */
export async function declareDemand(
  { ledger, project, policy, now }: TicketContext,
  severities: (Severity | undefined)[],
): Promise<void> {
  const rated = severities
    .filter((severity) => severity !== undefined)
    .slice(0, Math.min(policy.limits.ticketsPerProjectPerDay, 1000));
  if (rated.length > 0) await ledger.demand.put(project.id, { at: now(), severities: rated });
  else await ledger.demand.delete([project.id]);
}
