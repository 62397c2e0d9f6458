/** Counts new tickets against the day's limits in the ledger. `lib/tickets/limits.ts` decides how many fit. */

import { refund, spend, type Budget } from '../../lib/ledger/budget.ts';
import type { Finding } from '../../lib/model/finding.ts';
import { countFitting, demandOf, PORTFOLIO } from '../../lib/tickets/limits.ts';
import { DAY_MS, dayOf } from '../../lib/util/time.ts';
import type { TicketContext } from '../context.ts';

/** A project that has stopped asking no longer keeps room from the others. */
const DEMAND_LASTS_MS = 2 * DAY_MS;

function budgets({ ledger, policy, project }: TicketContext, at: number): Record<'project' | 'portfolio', Budget> {
  const shared = { counters: ledger.ticketBudgets, day: dayOf(at, policy.timeZone) };
  return { project: { ...shared, key: project.id }, portfolio: { ...shared, key: PORTFOLIO } };
}

/** Reserves room for as many tickets as may be opened today. They are given by their leading findings, in their turn. */
export async function reserveTickets(
  context: TicketContext,
  leads: Finding[],
): Promise<{ count: number; isPortfolioFull: boolean }> {
  const { limits } = context.policy;
  const { project, portfolio } = budgets(context, context.now());
  const ofProject = await spend(project, (used) => countFitting(leads, limits.ticketsPerProjectPerDay - used));
  if (ofProject === 0) return { count: 0, isPortfolioFull: false };
  const demands = (await context.ledger.demand.list()).flatMap(({ key, value }) =>
    key !== context.project.id && context.now() - value.at < DEMAND_LASTS_MS ? [value] : [],
  );
  const count = await spend(portfolio, (used) =>
    countFitting(leads.slice(0, ofProject), limits.ticketsPerDay - used, demands),
  );
  await refund(project, ofProject - count);
  return { count, isPortfolioFull: count < ofProject };
}

export async function refundTickets(context: TicketContext, count: number, reservedAt: number): Promise<void> {
  for (const budget of Object.values(budgets(context, reservedAt))) await refund(budget, count);
}

/** Tells other projects which tickets the portfolio's limit kept this project from opening. */
export async function declareDemand({ ledger, project, policy, now }: TicketContext, leads: Finding[]): Promise<void> {
  const demand = demandOf(leads, policy.limits);
  if (demand.exploited + demand.severities.length > 0) await ledger.demand.put(project.id, { at: now(), ...demand });
  else await ledger.demand.delete([project.id]);
}
