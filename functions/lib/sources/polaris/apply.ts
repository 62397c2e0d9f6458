/**
 * Makes one change. Polaris responds with a count alone, so after a short count the findings are read again. Each is
 * then gone, changed by a person, changed by this call, held for an approver, or was missed by the call's filter.
 */
import pLimit from 'p-limit';
import { type Change, describeChange } from '../../model/change.ts';
import type { Finding } from '../../model/finding.ts';
import { type Reached, readAgain, type TriageCall, UnknownOutcome } from '../../model/source.ts';
import { shows, stillOpenTo } from '../../policy/effect.ts';
import { fallbackIf, isBadRequest, wasRefused } from '../../util/errors.ts';
import { unique } from '../../util/lists.ts';
import { filter, is, isNull } from '../../util/rsql.ts';
import { plural } from '../../util/text.ts';
import type { PolarisContext } from './api.ts';
import { listIds, readByQuery } from './findings.ts';
import type { Guard, Target } from './triage.ts';
import { approvalName, isReachable, mayNeedApproval, refusesFilter, sendTriage } from './triage.ts';

/** Whether an untriaged finding has a status at all is not documented, and the spec spells it in two ways. */
export const UNTRIAGED = [
  is('triage:status', 'not-dismissed'),
  isNull('triage:status'),
  is('triage:status', 'not-reviewed'),
];

/** The guards to try in turn. A later guard is used only on findings that a fresh read shows unchanged. */
function guardsFor(change: Change): Guard[] {
  if (change.kind === 'status') return UNTRIAGED;
  if (change.kind === 'dismiss')
    return change.from === 'to-be-fixed' ? [is('triage:status', 'to-be-fixed')] : UNTRIAGED;
  if (change.kind === 'withdraw') return [is('triage:status', 'dismissed')];
  if (change.kind === 'undo' && change.back)
    return [is('triage:status', change.of === 'dismiss' ? 'dismissed' : 'to-be-fixed')];
  if (change.kind === 'fixBy' && change.from === undefined)
    return [is('derived:fix-by-status', 'not-set'), isNull('triage:fix-by')];
  // Filters on a date and on the owner are documented, but have not been seen to work in a triage call.
  if (change.kind === 'fixBy') return [is('triage:fix-by', new Date(change.from ?? 0).toISOString()), undefined];
  if (change.kind === 'owner') return [isNull('triage:owner'), undefined];
  return [undefined];
}

function otherSelector(selector: Target['selector']): Target['selector'] {
  return selector === 'issue' ? 'occurrence' : 'issue';
}

interface Call extends TriageCall {
  /** Replaces the guards that the change would have. */
  guards?: Guard[];
}

/** Calls that miss their findings at the same moment take turns, so that later calls use the selector that the first finds. */
const oneAtATime = pLimit(1);

interface Sent {
  target: Target;
  count: number;
  /** How many of the findings show the change when they are read back. */
  showing: number;
  unchanged: Finding[];
}

function readBack({ polaris, project }: PolarisContext, { branchId }: Call, ids: string[]): Promise<Finding[]> {
  return readAgain({ read: (...what) => readByQuery(polaris, ...what) }, project, { branchId, ids });
}

async function send(context: PolarisContext, call: Call, target: Target, reached: Reached): Promise<Sent> {
  const { change } = call;
  const { ids, guard, selector } = target;
  const count = await sendTriage(context.polaris, target, change).catch((error: unknown) => {
    throw wasRefused(error) ? error : new UnknownOutcome('The call may have been made.', { cause: error });
  });
  const countsFindings = selector === 'issue';
  if (countsFindings && count > ids.length) {
    // Polaris may have ignored the finding ids, so later calls select by occurrence.
    await context.polaris.learned.remember({ triageSelector: 'occurrence' });
    context.problem(
      'triage-refused',
      `Polaris reports ${count} changes for a call that named ${plural(ids.length, 'finding')}. Check the project's triage; from now on, findings are selected by their occurrences.`,
    );
  }
  const reachedAll = count >= ids.length && (countsFindings || !guard);
  // Dismissals are always read back: whether one is in effect decides how a later "not dismissed" is understood.
  const current =
    reachedAll && change.kind !== 'dismiss'
      ? []
      : await readBack(context, call, ids).catch((error: unknown) => {
          throw new UnknownOutcome('The call could not be read back.', { cause: error });
        });
  const showing = current.filter(({ triage }) => shows(change, triage));
  const unchanged = current.filter(({ triage }) => !shows(change, triage) && stillOpenTo(change, triage));
  if (reachedAll) for (const id of ids) reached.set(id, change.kind === 'fixBy' ? { unconfirmed: true } : {});
  else if (count > 0) for (const { id } of showing) reached.set(id, showing.length > count ? { contested: true } : {});
  const isCounted = reachedAll || (countsFindings && unchanged.length <= count - showing.length);
  if (isCounted) for (const { id } of unchanged) reached.set(id, approvalName(change) ? { pending: true } : {});
  return { target, count, showing: showing.length, unchanged: isCounted ? [] : unchanged };
}

const idsOf = (findings: Finding[]): string[] => findings.map(({ id }) => id);

/** The findings that a list filtered by the call's guard holds, and that the call should therefore have changed. */
async function matching(
  { polaris, project }: PolarisContext,
  { scope, guard }: Target,
  findings: Finding[],
): Promise<Finding[]> {
  if (!guard) return findings;
  const selection = { branchId: scope.branchId, condition: guard };
  const listed = await listIds(polaris, project, selection, idsOf(findings)).catch(
    fallbackIf<string[]>(isBadRequest, []),
  );
  return findings.filter(({ id }) => listed.includes(id));
}

/** The selector with which a call under this guard reaches findings, if any. The result of the trial is stored. */
async function workingSelector(
  { polaris }: PolarisContext,
  target: Target,
  findings: Finding[],
): Promise<Target['selector'] | undefined> {
  const { triageSelector, triageGuards = [] } = await polaris.learned.recall();
  const key = target.guard ? filter(target.guard).replace(/[=!].*/, '') : 'none';
  if (triageSelector && triageGuards.includes(key)) return triageSelector;
  const sample = findings.find(({ triage }) => triage.comment === undefined) ?? findings[0];
  if (!sample) return undefined;
  for (const selector of [target.selector, otherSelector(target.selector)]) {
    if (!(await isReachable(polaris, { ...target, selector, ids: [sample.id] }, sample.triage.comment !== undefined)))
      continue;
    await polaris.learned.remember({ triageSelector: selector, triageGuards: unique([...triageGuards, key]) });
    return selector;
  }
  return undefined;
}

/** Sends a change by the other selector, and keeps to that one if it works. */
async function sendOtherwise(context: PolarisContext, call: Call, target: Target, reached: Reached): Promise<Sent> {
  const selector = otherSelector(target.selector);
  const sent = await send(context, call, { ...target, selector }, reached);
  if (sent.count > 0) await context.polaris.learned.remember({ triageSelector: selector });
  return sent;
}

/** Finds out why a call changed no finding: a wrong selector, or a wait for approval. Adds the outcome to `reached`. */
async function followUp(context: PolarisContext, call: Call, sent: Sent, reached: Reached): Promise<void> {
  const { target, count, unchanged } = sent;
  const missed = await matching(context, target, unchanged);
  if (missed.length === 0) return;
  const narrowed = { ...target, ids: idsOf(missed) };
  if (!approvalName(call.change) || !(await mayNeedApproval(context.polaris, context.project.id, call.change))) {
    if (count === 0) await sendOtherwise(context, call, narrowed, reached);
    return;
  }
  // A change that is held for approval may count 0 too. Sending it by the other selector could then ask twice.
  const selector = count > 0 ? target.selector : await oneAtATime(() => workingSelector(context, narrowed, missed));
  if (!selector) return;
  const again =
    selector === target.selector ? undefined : await send(context, call, { ...narrowed, selector }, reached);
  const held = again ? again.unchanged : missed;
  if (!again?.showing) for (const { id } of held) reached.set(id, { pending: true });
}

/** Returns the findings that are still as they were. */
async function applyUnder(
  context: PolarisContext,
  call: Call,
  ids: string[],
  guard: Guard,
  reached: Reached,
): Promise<string[]> {
  const { triageSelector: selector = 'issue' } = await context.polaris.learned.recall();
  const target = { scope: { projectId: context.project.id, branchId: call.branchId }, ids, guard, selector };
  const sent = await send(context, call, target, reached).catch((error: unknown) => {
    if (!refusesFilter(error)) throw error;
    return sendOtherwise(context, call, target, reached);
  });
  if (sent.showing === 0 && sent.unchanged.length > 0) await followUp(context, call, sent, reached);
  return idsOf(sent.unchanged).filter((id) => !reached.has(id));
}

/** The guard that matched untriaged findings last time goes first. */
async function guardsInOrder(
  { polaris }: PolarisContext,
  { change, guards = guardsFor(change) }: Call,
): Promise<Guard[]> {
  const { untriagedGuard } = await polaris.learned.recall();
  const isFavoured = (guard: Guard): number => Number(guard !== undefined && filter(guard) === untriagedGuard);
  return guards.toSorted((a, b) => isFavoured(b) - isFavoured(a));
}

/** Tries each guard in turn on the findings that are still unchanged. */
export async function applyChange(context: PolarisContext, call: Call, reached: Reached): Promise<void> {
  const wanted = call.ids;
  const guards = await guardsInOrder(context, call);
  let ids = wanted.filter((id) => !reached.has(id));
  let refusal: unknown;
  for (const [index, guard] of guards.entries()) {
    if (ids.length === 0) return;
    const isUntouched = wanted.every((id) => !reached.has(id));
    try {
      // An unguarded write after a refusal needs a fresh read as much as one after a guard that matched nothing.
      if (!guard && refusal)
        ids = idsOf((await readBack(context, call, ids)).filter(({ triage }) => stillOpenTo(call.change, triage)));
      if (ids.length > 0) ids = await applyUnder(context, call, ids, guard, reached);
    } catch (error) {
      // Polaris may refuse only this guard, so the next guard is tried.
      if (!isBadRequest(error)) throw error;
      refusal ??= error;
    }
    if (index > 0 && guard && UNTRIAGED.includes(guard) && isUntouched && wanted.some((id) => reached.has(id)))
      await context.polaris.learned.remember({ untriagedGuard: filter(guard) });
  }
  if (ids.length === 0) return;
  if (refusal) throw refusal;
  const action = describeChange(call.change, context.polaris.timeZone);
  const [guard] = guards;
  context.problem(
    'triage-refused',
    `Polaris did not apply "${action}" to ${plural(ids.length, 'finding')}, such as ${ids[0]}. The next sweep tries again. ` +
      `If this lasts, its triage call does not take the filter that is assumed: ids${guard ? ` and ${filter(guard)}` : ''}.`,
  );
}
