/**
 * Makes one change. Coverity has no conditional write, so the findings are read straight before it, and their histories
 * are checked after it. A deadline goes to the ledger alone.
 */
import { describeChange } from '../../model/change.ts';
import type { KeptEntry, KeptTriage } from '../../model/kept-triage.ts';
import { type Reached, type TriageCall, UnknownOutcome } from '../../model/source.ts';
import { stillOpenTo } from '../../policy/effect.ts';
import { mapConcurrently } from '../../util/concurrent.ts';
import { messageOf, ServiceError } from '../../util/errors.ts';
import { plural } from '../../util/text.ts';
import { entryFor, triageFrom } from '../shared/kept-triage.ts';
import type { CoverityContext } from './api.ts';
import { readHistory, withDeadlines } from './history.ts';
import { type Aftermath, aftermathOf, putBack } from './overwritten.ts';
import { type Sent, sendTriage } from './send-triage.ts';
import { hasComment, type Target, targetsOf, untouchedTargets, withHistories } from './targets.ts';
import { type Field, fieldOf, valuesOf } from './triage-values.ts';

function keep({ coverity, project }: CoverityContext, trails: [string, KeptTriage][]): Promise<unknown> {
  return coverity.storeOf(project.id).keptTriage.putMany(trails);
}

/** Sends an entry's values. A call that reaches only some of its issues does not say which, so their histories must. */
async function send(
  context: CoverityContext,
  { change }: TriageCall,
  targets: Target[],
  entry: KeptEntry,
): Promise<Sent> {
  const { coverity, project } = context;
  const sent = await sendTriage(
    coverity,
    project,
    targets.map(({ issueKey }) => issueKey),
    valuesOf(entry),
  );
  if (sent.succeeded >= targets.length) return sent;
  const action = describeChange(change, coverity.timeZone);
  const message = `Coverity applied "${action}" to ${sent.succeeded} of ${plural(targets.length, 'finding')}, and does not say why.`;
  if (sent.succeeded === 0) throw new ServiceError(message, { status: 400 });
  throw new UnknownOutcome('The call was made in part.', { cause: new ServiceError(message) });
}

/** A comment overrules nobody, and only must not be posted twice. It goes first, since its history tells whether it went. */
async function applyUnguarded(context: CoverityContext, call: TriageCall, reached: Reached): Promise<void> {
  const { change } = call;
  const entry = entryFor(change, context.coverity.now());
  const targets = (await targetsOf(context, call.ids)).filter(({ kept }) => stillOpenTo(change, triageFrom(kept)));
  if (change.comment !== undefined) {
    const owed = (await withHistories(context, targets, change)).filter((target) => !hasComment(target, change));
    if (owed.length > 0) await send(context, call, owed, entry);
  }
  await keep(
    context,
    targets.map(({ id, kept }) => [id, [...kept, entry]]),
  );
  for (const { id } of targets) reached.set(id, {});
}

interface Checked extends Aftermath {
  target: Target;
  after: KeptTriage;
}

/** The write has been made, so a history that cannot be read is reported, and fails nothing. */
async function checkHistories(
  context: CoverityContext,
  targets: Target[],
  field: Field,
  sent: KeptEntry,
): Promise<Checked[]> {
  const { coverity, project } = context;
  const checked: Checked[] = [];
  const sample = targets.filter(({ history }) => history);
  try {
    await mapConcurrently(sample, coverity.concurrency, async (target) => {
      const after = await readHistory(coverity, project, target.issueKey);
      checked.push({ target, after, ...aftermathOf(field, sent, target.history ?? [], after) });
    });
  } catch (error) {
    const count = plural(sample.length - checked.length, 'finding');
    context.warn(
      `Whether a person changed the ${field} of ${count} just before our write was not checked. ${messageOf(error)}`,
    );
  }
  return checked;
}

async function applyGuarded(context: CoverityContext, call: TriageCall, field: Field, reached: Reached): Promise<void> {
  const { change } = call;
  const targets = await untouchedTargets(context, call, field);
  if (targets.length === 0) return;
  const entry = entryFor(change, context.coverity.now());
  const sent = await send(context, call, targets, entry);
  const checked = await checkHistories(context, targets, field, entry);

  // How to clear an owner is not documented, and a site may take the comment alone.
  const hasOnlyComment = ({ ours, after, target }: Checked): boolean =>
    !ours && after.slice(target.history?.length).some(({ comment }) => comment === change.comment);
  if (entry.clears && checked.some(hasOnlyComment))
    throw new ServiceError('Coverity took the comment and kept the owner. Clear the owner in Coverity.', {
      status: 400,
    });

  // Approval is a setting of the project. A dismissal that nothing shows to be in effect counts as waiting for it.
  const shown = checked.find(({ ours }) => ours)?.ours;
  const isRequest = change.kind === 'dismiss' && (sent.isRequest ?? (!shown || shown.isRequest === true));
  const written: KeptEntry = isRequest ? { ...entry, isRequest } : entry;
  const trails = new Map(targets.map(({ id, kept }) => [id, [...kept, written]]));
  for (const { id } of targets) reached.set(id, isRequest ? { pending: true } : {});
  for (const { target, after, theirs, isOverwritten } of checked) {
    if (!theirs) continue;
    reached.set(target.id, { contested: true });
    const restored = isOverwritten ? await putBack(context, target, field, theirs) : undefined;
    trails.set(target.id, withDeadlines(restored ? [...after, restored] : after, target.kept));
  }
  await keep(context, [...trails]);
}

export function applyChange(context: CoverityContext, call: TriageCall, reached: Reached): Promise<void> {
  const left = { ...call, ids: call.ids.filter((id) => !reached.has(id)) };
  const field = fieldOf(call.change);
  return field ? applyGuarded(context, left, field, reached) : applyUnguarded(context, left, reached);
}
