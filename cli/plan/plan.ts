import { readAndDecide } from '../../functions/evaluate/decide.ts';
import { openLedger } from '../../functions/lib/ledger/ledger.ts';
import { isOpen } from '../../functions/lib/model/finding.ts';
import { describe, matches } from '../../functions/lib/policy/conditions.ts';
import type { Assessed } from '../../functions/lib/policy/decision.ts';
import type { When } from '../../functions/lib/policy/when.ts';
import { groupBy, sum } from '../../functions/lib/util/lists.ts';
import { dayOf } from '../../functions/lib/util/time.ts';
import { policyWarnings } from '../policy-warnings.ts';
import { forEachProject, type LookOptions } from '../read-only.ts';
import { openPreview, type PreviewConnection } from './assignee.ts';
import { limitWarnings, markTickets, readUsed } from './limits.ts';
import type { Step } from './step.ts';
import { stepsOf } from './steps.ts';
import { watchUnknowns } from './unknowns.ts';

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

function totalsOf(steps: Step[]): Plan['totals'] {
  const count = (kinds: Step['kind'][]): number =>
    sum(steps, ({ kind, findings }) => (kinds.includes(kind) ? findings.length : 0));
  return {
    dismissals: count(['dismiss']),
    otherChanges: count(['status', 'owner', 'fixBy', 'comment', 'withdraw']),
    tickets: steps.filter(({ kind }) => kind === 'ticket').length,
    ticketChanges: steps.filter(({ kind }) =>
      ['join', 'close', 'reopen', 'announce', 'refresh', 'escalate', 'strand'].includes(kind),
    ).length,
  };
}

function totalsBy(steps: Step[], key: 'rule' | 'project'): Plan['byRule'] {
  return Object.fromEntries([...groupBy(steps, (step) => step[key])].map(([name, own]) => [name, totalsOf(own)]));
}

/** Whether an open finding meets a route's conditions, as it is or as the rules would leave it. */
function meets(when: When, { input, decision }: Assessed, now: number): boolean {
  const { sightings, isNew, isWorsened, keptMatches } = input;
  const views = [...(isOpen(sightings) ? sightings : []), ...(decision.ticket ? [decision.ticket.finding] : [])];
  return views.some((finding) => matches(when, { finding, isNew, isWorsened, keptMatches, now }));
}

/** Reads and decides as a full pass does, and describes the result instead of recording it. */
export async function makePlan(options: LookOptions): Promise<Plan> {
  const { policy, store, only, now = Date.now } = options;
  const unmatched = new Set(policy.rules.filter(({ enabled }) => enabled).map(({ name }) => name));
  const unmatchedRoutes = new Map(policy.routes.entries());
  const unknowns = watchUnknowns(policy);
  let connection: Promise<PreviewConnection | undefined> | undefined;
  let findingsRead = 0;
  const looking = { ...options, needsFeeds: true };
  const { inScope, hasEverySource, results, warnings, problems } = await forEachProject(looking, async (job) => {
    connection ??= openPreview(job);
    const evaluation = await readAndDecide(job, 'full');
    for (const { decision } of evaluation.assessed) for (const name of decision.matched) unmatched.delete(name);
    for (const [index, { when }] of unmatchedRoutes)
      if (evaluation.assessed.some((entry) => meets(when, entry, evaluation.startedAt))) unmatchedRoutes.delete(index);
    unknowns.see(
      job,
      evaluation.assessed.flatMap(({ input }) => input.sightings),
    );
    findingsRead += evaluation.assessed.length;
    return stepsOf(job, evaluation, await connection);
  });
  const used = await readUsed(openLedger(store), dayOf(now(), policy.timeZone));
  const marked = markTickets(results.flat(), policy.limits, used);
  const steps = marked.map(({ lead: _lead, ...step }) => step);
  return {
    projects: inScope,
    findingsRead,
    totals: totalsOf(steps),
    byRule: totalsBy(steps, 'rule'),
    byProject: totalsBy(steps, 'project'),
    steps,
    warnings: [
      ...policyWarnings(policy),
      ...unknowns.warnings(),
      ...warnings,
      ...limitWarnings(marked, policy.limits, used),
    ],
    problems,
    unmatchedRules: [...unmatched],
    unmatchedRoutes: [...unmatchedRoutes].map(([index, { when }]) => `routes[${index}] (${describe(when)})`),
    isPartial: !hasEverySource || (only?.source ?? only?.application ?? only?.project) !== undefined,
  };
}
