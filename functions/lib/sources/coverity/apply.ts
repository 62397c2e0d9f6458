/**
 * Makes one change. Coverity has no conditional write, so the findings are read straight before the write. A person's
 * change between that read and the write is overwritten, so the histories are checked afterwards and such a change is
 * put back. A deadline goes to the ledger alone.
 */

import type { KeptTriage, TriageEvent } from '../../ledger/sources.ts';
import { type Change, describeChange } from '../../model/change.ts';
import { type Reached, type TriageCall, UnknownOutcome } from '../../model/source.ts';
import { stillOpenTo } from '../../policy/effect.ts';
import { messageOf, ServiceError } from '../../util/errors.ts';
import { groupBy, mapConcurrently, mapNonEmpty, type NonEmpty } from '../../util/lists.ts';
import { plural } from '../../util/text.ts';
import { SECOND_MS } from '../../util/time.ts';
import { eventFor, triageFrom } from '../shared/kept-triage.ts';
import type { Coverity, CoverityContext } from './api.ts';
import { readHistory, withDeadlines } from './history.ts';
import { hasComment, type Target, targetsOf, untouchedTargets, withHistories } from './targets.ts';
import { type Field, fieldOf, sendTriage, type Sent, valueIn, writing } from './triage.ts';

/** The waits before each further read of a history that does not show the write yet. */
const WAITS_MS = [SECOND_MS, 4 * SECOND_MS];
const MAX_NAMED = 20;

interface Write {
  field: Field;
  event: TriageEvent;
  targets: Target[];
  /** Coverity accepted the write for all targets, so each history must eventually show the write. */
  isWhole: boolean;
}

interface HistoryCheck {
  target: Target;
  history: KeptTriage;
  /** Our write, if the history shows it. */
  ours: TriageEvent | undefined;
  /** Another user's write to the same field, just before ours. */
  theirs: TriageEvent | undefined;
  /** The other user's write had another value, and nobody has written the field since ours. */
  isOverwritten: boolean;
}

function compare({ field, event }: Write, target: Target, history: KeptTriage): HistoryCheck {
  const isSame = (other: TriageEvent): boolean => valueIn(other, field) === valueIn(event, field);
  const added = writing(field, history).slice(writing(field, target.history ?? target.kept).length);
  const index = added.findLastIndex(isSame);
  const theirs = added[index - 1];
  const isOverwritten = theirs !== undefined && !isSame(theirs) && index === added.length - 1;
  return { target, history, ours: added[index], theirs, isOverwritten };
}

/** Whether Coverity took a write's comment and not its value. */
function tookOnlyComment({ target, history, ours }: HistoryCheck, { event: { comment } }: Write): boolean {
  return !ours && comment !== undefined && history.slice(target.history?.length).some((one) => one.comment === comment);
}

/**
 * Reads again the histories that were read before the write and, if one shows a person's change, all the others. The write
 * has been made, so what cannot be checked is reported, and fails nothing.
 */
async function checkHistories(context: CoverityContext, write: Write): Promise<HistoryCheck[]> {
  const { coverity, project } = context;
  const checked = new Map<string, HistoryCheck>();
  const isBehind = ({ id }: Target): boolean => {
    const one = checked.get(id);
    return !one || (write.isWhole && !one.ours && !tookOnlyComment(one, write));
  };
  const read = (targets: Target[]): Promise<unknown> =>
    mapConcurrently(targets, coverity.concurrency, async (target) => {
      checked.set(target.id, compare(write, target, await readHistory(coverity, project, target.issueKey)));
    });
  let wanted = write.targets.filter(({ history }) => history);
  let why = 'The history does not show the write yet.';
  try {
    await read(wanted);
    for (const ms of WAITS_MS)
      if (wanted.some(isBehind)) await coverity.sleep(ms).then(() => read(wanted.filter(isBehind)));
    if ([...checked.values()].some(({ theirs }) => theirs)) {
      wanted = write.targets;
      await read(wanted.filter(isBehind));
    }
  } catch (error) {
    why = messageOf(error);
  }
  const unchecked = wanted.filter(isBehind);
  if (unchecked[0])
    context.warn(
      `Whether a person changed the ${write.field} of ${plural(unchecked.length, 'finding')}, such as ${unchecked[0].id}, just before our write was not checked. ${why}`,
    );
  return [...checked.values()];
}

function describe({ status, dismissalReason, owner }: TriageEvent, field: Field): string {
  if (field === 'owner') return owner ?? 'nobody';
  return dismissalReason ? `dismissed as ${dismissalReason}` : (status ?? '');
}

/** Returns the event as Coverity took it: the token's dismissal may wait for an approver, though the person's did not. */
async function sendAgain(
  context: CoverityContext,
  targets: NonEmpty<Target>,
  event: TriageEvent,
): Promise<TriageEvent> {
  const { coverity, project } = context;
  const sent = await sendTriage(context, targets, event);
  if (sent.succeeded < targets.length) throw new Error(`Coverity took it for ${sent.succeeded} of them.`);
  if (event.status !== 'dismissed') return event;
  const isRequest =
    sent.isRequest ?? writing('status', await readHistory(coverity, project, targets[0].issueKey)).at(-1)?.isRequest;
  return isRequest ? { ...event, isRequest } : event;
}

async function putBackAlike(
  context: CoverityContext,
  targets: NonEmpty<Target>,
  field: Field,
  theirs: TriageEvent,
): Promise<TriageEvent | undefined> {
  const { status, dismissalReason, owner, clears } = theirs;
  const comment = `polaris-triage overwrote a person's change to the ${field}, and has put it back.`;
  const event = {
    at: context.coverity.now(),
    comment,
    ...(field === 'status' ? { status, dismissalReason } : { owner, clears }),
  };
  const named = targets.slice(0, MAX_NAMED).map(({ id }) => id);
  const ids = named.join(', ') + (targets.length > MAX_NAMED ? ', …' : '');
  const report = (outcome: string): void =>
    context.problem(
      'triage-refused',
      `Our write overwrote the ${field} of ${plural(targets.length, 'finding')} (${ids}), which a person had set to ${describe(theirs, field)}. ${outcome}`,
    );
  try {
    const taken = await sendAgain(context, targets, event);
    report(taken.isRequest ? 'It has been asked for again, and waits for an approver.' : 'It has been put back.');
    return taken;
  } catch (error) {
    const cause = error instanceof Error && error.cause instanceof Error ? error.cause : error;
    report(`Set it again in Coverity: putting it back may have failed. ${messageOf(cause)}`);
    return undefined;
  }
}

/** Restores the values that we overwrote, and reports that. Returns, by id, the history of each finding that a person also wrote. */
async function putBack(
  context: CoverityContext,
  field: Field,
  checked: HistoryCheck[],
): Promise<Map<string, KeptTriage>> {
  const contested = checked.flatMap(({ theirs, ...rest }) => (theirs ? [{ ...rest, theirs }] : []));
  const histories = new Map(contested.map(({ target, history }) => [target.id, history]));
  const overwritten = contested.filter(({ isOverwritten }) => isOverwritten);
  for (const alike of groupBy(overwritten, ({ theirs }) => valueIn(theirs, field)).values()) {
    const targets = mapNonEmpty(alike, ({ target }) => target);
    const restored = await putBackAlike(context, targets, field, alike[0].theirs);
    if (restored) for (const { target, history } of alike) histories.set(target.id, [...history, restored]);
  }
  return histories;
}

function keep({ coverity, project }: CoverityContext, keptById: [string, KeptTriage][]): Promise<unknown> {
  return coverity.storeOf(project.id).keptTriage.putMany(keptById);
}

/** Coverity does not say which issues took a partial write, so the caller must find out as after a lost response. */
function shortfall({ timeZone }: Coverity, change: Change, targets: Target[], { succeeded }: Sent): Error {
  const action = describeChange(change, timeZone);
  const message = `Coverity applied "${action}" to ${succeeded} of ${plural(targets.length, 'finding')}, and does not say why.`;
  return succeeded === 0
    ? new ServiceError(message, { status: 400 })
    : new UnknownOutcome('The call was made in part.', { cause: new ServiceError(message) });
}

/** The findings that may have a comment or a deadline, and those of them that are `owed` the comment. */
async function unguardedTargets(
  context: CoverityContext,
  { ids, change }: TriageCall,
): Promise<Record<'targets' | 'owed', Target[]>> {
  const targets = (await targetsOf(context, ids)).filter(({ kept }) => stillOpenTo(change, triageFrom(kept)));
  const checked = change.comment === undefined ? [] : await withHistories(context, targets, change);
  return { targets, owed: checked.filter((target) => !hasComment(target, change)) };
}

/** A comment or deadline overrules nobody. The comment is sent first, since the history shows whether it was posted. */
async function applyUnguarded(context: CoverityContext, call: TriageCall, reached: Reached): Promise<void> {
  const event = eventFor(call.change, context.coverity.now());
  const { targets, owed } = await unguardedTargets(context, call);
  const sent = owed.length > 0 ? await sendTriage(context, owed, event) : undefined;
  if (sent && sent.succeeded < owed.length) throw shortfall(context.coverity, call.change, owed, sent);
  const withEvent = targets.map(({ id, kept }): [string, KeptTriage] => [id, [...kept, event]]);
  await keep(context, withEvent);
  for (const { id } of targets) reached.set(id, {});
}

async function applyGuarded(context: CoverityContext, call: TriageCall, field: Field, reached: Reached): Promise<void> {
  const { change } = call;
  const targets = await untouchedTargets(context, call, field);
  if (targets.length === 0) return;
  const event = eventFor(change, context.coverity.now());
  const sent = await sendTriage(context, targets, event);
  const write = { field, event, targets, isWhole: sent.succeeded >= targets.length };
  const checked = sent.succeeded > 0 ? await checkHistories(context, write) : [];
  const contested = await putBack(context, field, checked);
  // How to clear an owner is not documented.
  if (event.clears && checked.some((one) => tookOnlyComment(one, write)))
    throw new ServiceError('Coverity took the comment and kept the owner. Clear the owner in Coverity.', {
      status: 400,
    });

  // Approval is a setting of the project. A dismissal that nothing shows to be in effect counts as waiting for it.
  const shown = checked.find(({ ours }) => ours)?.ours;
  const isRequest = change.kind === 'dismiss' && (sent.isRequest ?? (!shown || shown.isRequest === true));
  const written: TriageEvent = isRequest ? { ...event, isRequest } : event;
  const settled = targets.filter(({ id }) => write.isWhole || contested.has(id));
  for (const { id } of settled)
    reached.set(id, contested.has(id) ? { contested: true } : isRequest ? { pending: true } : {});
  await keep(
    context,
    settled.map(({ id, kept }) => {
      const history = contested.get(id);
      return [id, history ? withDeadlines(history, kept) : [...kept, written]];
    }),
  );
  if (!write.isWhole) throw shortfall(context.coverity, change, targets, sent);
}

export function applyChange(context: CoverityContext, call: TriageCall, reached: Reached): Promise<void> {
  const left = { ...call, ids: call.ids.filter((id) => !reached.has(id)) };
  const field = fieldOf(call.change);
  return field ? applyGuarded(context, left, field, reached) : applyUnguarded(context, left, reached);
}

export async function previewChange(context: CoverityContext, call: TriageCall): Promise<string[]> {
  const field = fieldOf(call.change);
  if (!field && call.change.kind !== 'comment' && call.change.kind !== 'link') return call.ids;
  const targets = field ? await untouchedTargets(context, call, field) : (await unguardedTargets(context, call)).owed;
  return targets.map(({ id }) => id);
}

/** Adds a write whose response was lost to the triage that the ledger keeps. Otherwise it would later pass for a person's. */
export async function keepRecovered(
  context: CoverityContext,
  { change }: TriageCall,
  reached: Reached,
  sentAt: number,
): Promise<void> {
  const ours = [...reached].filter(([, { contested }]) => !contested);
  const field = fieldOf(change);
  if (!field || ours.length === 0) return;
  const ids = ours.map(([id]) => id);
  const keptById = await context.coverity.storeOf(context.project.id).keptTriage.byKey(ids);
  const event = eventFor(change, sentAt);
  const isKept = (kept: KeptTriage): boolean => {
    const last = writing(field, kept).at(-1);
    return last !== undefined && valueIn(last, field) === valueIn(event, field);
  };
  await keep(
    context,
    ours.flatMap(([id, { pending }]): [string, KeptTriage][] => {
      const kept = keptById.get(id) ?? [];
      return isKept(kept) ? [] : [[id, [...kept, pending ? { ...event, isRequest: true } : event]]];
    }),
  );
}
