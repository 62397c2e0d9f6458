/** Holds a plan against the policy's limits, and against what today has used of them. */
import { byTurn } from '../../functions/lib/tickets/text/group.ts';
import type { Ledger } from '../../functions/lib/ledger/ledger.ts';
import type { Policy } from '../../functions/lib/policy/schema.ts';
import { groupBy, sum } from '../../functions/lib/util/lists.ts';
import { plural } from '../../functions/lib/util/text.ts';
import { about } from '../outcome.ts';
import type { PlannedStep, Step } from './step.ts';

type Limits = Policy['limits'];

export interface UsedToday {
  /** By project id, and for `portfolio`. */
  tickets: ReadonlyMap<string, number>;
  dismissals: number;
}

const PORTFOLIO = 'portfolio';

export async function readUsed({ ticketBudgets, dismissalBudgets }: Ledger, day: string): Promise<UsedToday> {
  const [tickets, dismissals] = await Promise.all([ticketBudgets.list(), dismissalBudgets.get(PORTFOLIO)]);
  return {
    tickets: new Map(tickets.filter(({ value }) => value.day >= day).map(({ key, value }) => [key, value.used])),
    dismissals: dismissals && dismissals.value.day >= day ? dismissals.value.used : 0,
  };
}

/** Gives the room that is left today to the most urgent tickets, and marks each new ticket as fitting or not. */
export function markTickets(steps: PlannedStep[], limits: Limits, used: UsedToday): PlannedStep[] {
  const counts = new Map(used.tickets);
  const count = (key: string): number => counts.get(key) ?? 0;
  const marks = new Map<PlannedStep, Pick<Step, 'fitsToday' | 'overLimit'>>();
  const tickets = steps.flatMap((step) => (step.lead ? [{ step, lead: step.lead }] : []));
  for (const { step, lead } of tickets.toSorted((a, b) => byTurn(a.lead, b.lead))) {
    if (count(lead.project.id) >= limits.ticketsPerProjectPerDay)
      marks.set(step, { fitsToday: false, overLimit: 'ticketsPerProjectPerDay' });
    else if (count(PORTFOLIO) >= limits.ticketsPerDay)
      marks.set(step, { fitsToday: false, overLimit: 'ticketsPerDay' });
    else {
      marks.set(step, { fitsToday: true });
      for (const key of [lead.project.id, PORTFOLIO]) counts.set(key, count(key) + 1);
    }
  }
  return steps.map((step) => ({ ...step, ...marks.get(step) }));
}

function limitText(limits: Limits, key: keyof Limits, used = 0): string {
  return `limits.${key} (${limits[key]}${used > 0 ? `, of which today has used ${used}` : ''})`;
}

function ticketWarning(steps: PlannedStep[], key: NonNullable<Step['overLimit']>, limit: string): string[] {
  if (!steps.some(({ overLimit }) => overLimit === key)) return [];
  const tickets = steps.filter(({ lead }) => lead).length;
  return [`${plural(tickets, 'ticket')} would exceed ${limit}. The rest follow on later days.`];
}

function dismissalWarning(steps: Step[], room: number, limit: string): string[] {
  const dismissals = sum(steps, ({ kind, findings }) => (kind === 'dismiss' ? findings.length : 0));
  return dismissals > Math.max(0, room)
    ? [`${plural(dismissals, 'dismissal')} would exceed ${limit}, and be held for a person.`]
    : [];
}

/** For steps whose tickets have been marked. */
export function limitWarnings(steps: PlannedStep[], limits: Limits, used: UsedToday): string[] {
  const ofProjects = [...groupBy(steps, ({ project }) => project)].flatMap(([project, own]) => {
    const usedHere = used.tickets.get(own.find(({ lead }) => lead)?.lead?.project.id ?? '');
    return [
      ...ticketWarning(own, 'ticketsPerProjectPerDay', limitText(limits, 'ticketsPerProjectPerDay', usedHere)),
      ...dismissalWarning(own, limits.dismissalsPerProjectPerPass, limitText(limits, 'dismissalsPerProjectPerPass')),
    ].map((message) => about({ project, message }));
  });
  return [
    ...ofProjects,
    ...ticketWarning(steps, 'ticketsPerDay', limitText(limits, 'ticketsPerDay', used.tickets.get(PORTFOLIO))),
    ...dismissalWarning(
      steps,
      limits.dismissalsPerDay - used.dismissals,
      limitText(limits, 'dismissalsPerDay', used.dismissals),
    ),
  ];
}
