/** `plan`: has the functions read each project, on a ledger that writes to memory, and sums up what the planner makes of it. */

import { previewEvaluation } from '../../functions/evaluate/commands.ts';
import { usedOn } from '../../functions/lib/ledger/budget.ts';
import { openLedger } from '../../functions/lib/ledger/ledger.ts';
import type { Finding } from '../../functions/lib/model/finding.ts';
import type { Assessed } from '../../functions/lib/policy/decision.ts';
import type { DismissalLimit } from '../../functions/lib/policy/dismissal.ts';
import type { Policy } from '../../functions/lib/policy/schema.ts';
import { readDismissalFacts } from '../../functions/lib/runtime/dismissal-hold.ts';
import type { Job } from '../../functions/lib/runtime/job.ts';
import { PORTFOLIO, type TicketLimit, ticketsOverLimit } from '../../functions/lib/tickets/limits.ts';
import { dismissalsIn, planProject } from '../../functions/lib/tickets/planner.ts';
import { firstInTurn } from '../../functions/lib/tickets/urgency.ts';
import { groupBy, sum, unique } from '../../functions/lib/util/lists.ts';
import { plural } from '../../functions/lib/util/text.ts';
import { dayOf } from '../../functions/lib/util/time.ts';
import type { Preview, PreviewedAction } from '../../functions/tickets/commands.ts';
import { planWithoutDropped, previewRecovery, requestedActions } from '../../functions/triage/commands.ts';
import { policyWarnings } from '../commands/validate.ts';
import { about } from '../outcome.ts';
import { forEachProject, isNarrowed, type LookOptions, previewFor } from '../read-only.ts';
import { skippedSteps, type Step, stepsOf } from './steps.ts';
import { watchUnused } from './unused.ts';

/** `plan --json` prints it as it is. */
export interface Plan {
  projects: number;
  findingsRead: number;
  totals: { dismissals: number; otherChanges: number; tickets: number; ticketChanges: number };
  byRule: Record<string, Plan['totals']>;
  byProject: Record<string, Plan['totals']>;
  steps: Step[];
  /** Rules that no open finding reached and matched. */
  unmatchedRules: string[];
  /** Routes whose conditions no open finding meets, by their place in the policy and those conditions. */
  unmatchedRoutes: string[];
  /** Only some of the projects in scope were asked for, or a source could not be read. */
  isPartial: boolean;
  warnings: string[];
  problems: string[];
}

interface ProjectPlan {
  job: Job;
  actions: PreviewedAction[];
  skipped: Step[];
}

function totalsOf(steps: Step[]): Plan['totals'] {
  const count = (kinds: Step['kind'][]): number =>
    sum(steps, ({ kind, findings }) => (kinds.includes(kind) ? findings.length : 0));
  return {
    dismissals: count(['dismiss']),
    otherChanges: count(['status', 'owner', 'fixBy', 'comment', 'withdraw', 'link', 'undo']),
    tickets: steps.filter(({ kind }) => kind === 'ticket').length,
    ticketChanges: unique(steps.flatMap(({ kind, ticket }) => (kind === 'disown' ? [] : (ticket ?? [])))).length,
  };
}

function totalsBy(steps: Step[], key: 'rule' | 'project'): Plan['byRule'] {
  return Object.fromEntries([...groupBy(steps, (step) => step[key])].map(([name, own]) => [name, totalsOf(own)]));
}

/** The findings that give the new tickets their turn under the limits. */
function leadsOf({ actions }: ProjectPlan): Finding[] {
  return actions.flatMap((action) => (action.kind === 'open' && !action.isHeld ? [firstInTurn(action.requests)] : []));
}

/** A warning for each of these limits that keeps something back in some projects. `used` is what today has counted so far. */
function limitWarnings(
  plans: ProjectPlan[],
  overLimit: ReadonlyMap<Finding, TicketLimit>,
  limits: Policy['limits'],
  used: Partial<Record<TicketLimit | DismissalLimit, number>>,
): string[] {
  const leads = plans.flatMap(leadsOf);
  const dismissals = plans
    .flatMap(({ actions }) => actions.filter((action) => action.kind === 'triage'))
    .filter(({ change }) => change.kind === 'dismiss');
  return unique([...leads.map((lead) => overLimit.get(lead)), ...dismissals.map(({ heldBy }) => heldBy)]).flatMap(
    (key) => {
      if (key === undefined || used[key] === undefined) return [];
      const limit = `limits.${key} (${limits[key]}${used[key] > 0 ? `, of which today has used ${used[key]}` : ''})`;
      return key.startsWith('tickets')
        ? `${plural(leads.length, 'ticket')} would exceed ${limit}. The rest follow on later days.`
        : `${plural(dismissals.length, 'dismissal')} would exceed ${limit}, and be held for a person.`;
    },
  );
}

/** Reads a project as the functions of a full pass would, and asks the planner. `usedToday` counts the day's dismissals. */
async function previewProject(
  job: Job,
  preview: Preview,
  usedToday: number,
): Promise<{ actions: PreviewedAction[]; assessed: Assessed[] }> {
  const { project, policy, now } = job;
  const assessed = project.departure ? [] : await previewEvaluation(job);
  if (!project.departure) await previewRecovery(job);
  const { tickets, check } = await preview.read(job, assessed);
  const read = { project, assessed, tickets, dismissals: { ...(await readDismissalFacts(job, 0)), usedToday } };
  const planned = await planWithoutDropped(job, (leftAlone) => planProject(policy, { ...read, leftAlone }, now()));
  const actions = await check(planned);
  return { assessed, actions: [...actions, ...(project.departure ? [] : await requestedActions(job, assessed))] };
}

export async function makePlan(options: LookOptions): Promise<Plan> {
  const { policy, store, only, now = Date.now } = options;
  const { limits } = policy;
  const unused = watchUnused(policy);
  let preview: Promise<Preview> | undefined;
  let findingsRead = 0;
  const { ticketBudgets, dismissalBudgets } = openLedger(store);
  const today = dayOf(now(), policy.timeZone);
  const ticketsUsed = new Map((await ticketBudgets.list()).map(({ key, value }) => [key, usedOn(today, value)]));
  const dismissalsUsed = usedOn(today, (await dismissalBudgets.get(PORTFOLIO))?.value);
  let usedToday = dismissalsUsed;
  const looking = { ...options, needsFeeds: true, withDeparted: true };
  const looked = await forEachProject(looking, async (job): Promise<ProjectPlan> => {
    const { actions, assessed } = await previewProject(job, await (preview ??= previewFor(job)), usedToday);
    usedToday += dismissalsIn(actions).length;
    unused.see(job, assessed);
    findingsRead += assessed.length;
    return { job, actions, skipped: skippedSteps(job, assessed) };
  });

  const plans = looked.results;
  const overLimit = ticketsOverLimit(plans.flatMap(leadsOf), limits, ticketsUsed);
  const steps = plans.flatMap(({ job, actions, skipped }) => stepsOf(job, actions, skipped, overLimit));
  return {
    projects: looked.inScope,
    findingsRead,
    totals: totalsOf(steps),
    byRule: totalsBy(steps, 'rule'),
    byProject: totalsBy(steps, 'project'),
    steps,
    warnings: [
      ...policyWarnings(policy),
      ...unused.warnings(),
      ...looked.warnings,
      ...plans.flatMap((plan) => {
        const used = {
          ticketsPerProjectPerDay: ticketsUsed.get(plan.job.project.id) ?? 0,
          dismissalsPerProjectPerPass: 0,
        };
        return limitWarnings([plan], overLimit, limits, used).map((message) =>
          about({ project: plan.job.name, message }),
        );
      }),
      ...limitWarnings(plans, overLimit, limits, {
        ticketsPerDay: ticketsUsed.get(PORTFOLIO) ?? 0,
        dismissalsPerDay: dismissalsUsed,
      }),
    ],
    problems: looked.problems,
    ...unused.unmatched(),
    isPartial: !looked.hasEverySource || isNarrowed(only),
  };
}
