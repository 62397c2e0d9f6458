/** How many new tickets the day's limits allow, and which tickets get that room. */

import { severityRank, type Finding, type Severity } from '../model/finding.ts';
import { isExploited } from '../model/risk.ts';
import type { Policy } from '../policy/schema.ts';
import { groupBy } from '../util/lists.ts';
import { byTurn } from './urgency.ts';

export type TicketLimit = 'ticketsPerProjectPerDay' | 'ticketsPerDay';

/** The key of the counter for all projects together. */
export const PORTFOLIO = 'portfolio';

/** The tickets that the portfolio's limit kept a project from opening: how many are exploited, and the others' severities. */
export interface Demand {
  exploited?: number;
  severities: Severity[];
}

/** Before every severity. */
const EXPLOITED_RANK = -1;

/** `leads` are the findings that give the tickets their turn, in that order. */
export function demandOf(leads: Finding[], { ticketsPerProjectPerDay }: Policy['limits']): Required<Demand> {
  const first = leads.slice(0, Math.min(ticketsPerProjectPerDay, 1000));
  const severities = first.flatMap((lead) => (isExploited(lead) ? [] : (lead.severity ?? [])));
  return { exploited: first.filter(isExploited).length, severities };
}

/** How many of the first tickets fit the room that a limit has left, if room is kept for other projects' more urgent ones. */
export function countFitting(leads: Finding[], room: number, demands: Demand[] = []): number {
  const waiting = demands.flatMap(({ exploited = 0, severities }) => [
    ...Array.from({ length: exploited }, () => EXPLOITED_RANK),
    ...severities.map(severityRank),
  ]);
  const firstOut = leads.findIndex((lead, index) => {
    const rank = isExploited(lead) ? EXPLOITED_RANK : severityRank(lead.severity);
    return index + waiting.filter((other) => other < rank).length >= room;
  });
  return firstOut < 0 ? leads.length : firstOut;
}

/** For the new tickets of all projects, by their leads: the limit that keeps each ticket back which does not fit today. */
export function ticketsOverLimit(
  leads: Finding[],
  limits: Policy['limits'],
  usedToday: ReadonlyMap<string, number>,
): Map<Finding, TicketLimit> {
  const overLimit = new Map<Finding, TicketLimit>();
  function fitting(some: Finding[], limit: TicketLimit, counter: string): Finding[] {
    const inTurn = some.toSorted(byTurn);
    const count = countFitting(inTurn, limits[limit] - (usedToday.get(counter) ?? 0));
    for (const lead of inTurn.slice(count)) overLimit.set(lead, limit);
    return inTurn.slice(0, count);
  }
  const byProject = [...groupBy(leads, ({ project }) => project.id)];
  fitting(
    byProject.flatMap(([projectId, own]) => fitting(own, 'ticketsPerProjectPerDay', projectId)),
    'ticketsPerDay',
    PORTFOLIO,
  );
  return overLimit;
}
