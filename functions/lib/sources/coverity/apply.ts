/**
 * Makes one change. Coverity has no conditional write, so the findings are read straight before it, and their histories
 * are checked after it. A deadline goes to the ledger alone.
 */
import { describeChange } from '../../model/change.ts';
import type { KeptEntry, KeptTriage } from '../../ledger/sources.ts';
import { type Reached, type TriageCall, UnknownOutcome } from '../../model/source.ts';
import { stillOpenTo } from '../../policy/effect.ts';
import { ServiceError } from '../../util/errors.ts';
import { plural } from '../../util/text.ts';
import { entryFor, readKept, triageFrom } from '../shared/kept-triage.ts';
import type { CoverityContext } from './api.ts';
import { withDeadlines } from './history.ts';
import { checkHistories, putBack, tookOnlyComment } from './overwritten.ts';
import { type Sent, sendTriage } from './send-triage.ts';
import { hasComment, type Target, targetsOf, untouchedTargets, withHistories } from './targets.ts';
import { type Field, fieldOf, valueIn, valuesOf, writing } from './triage-values.ts';

function keep({ coverity, project }: CoverityContext, trails: [string, KeptTriage][]): Promise<unknown> {
  return coverity.storeOf(project.id).keptTriage.putMany(trails);
}

function send({ coverity, project }: CoverityContext, targets: Target[], entry: KeptEntry): Promise<Sent> {
  return sendTriage(
    coverity,
    project,
    targets.map(({ issueKey }) => issueKey),
    valuesOf(entry),
  );
}

/** A write that reaches only some of its issues does not say which. That is found out as after a lost answer. */
function shortfall(
  { coverity }: CoverityContext,
  { change }: TriageCall,
  targets: Target[],
  { succeeded }: Sent,
): Error {
  const action = describeChange(change, coverity.timeZone);
  const message = `Coverity applied "${action}" to ${succeeded} of ${plural(targets.length, 'finding')}, and does not say why.`;
  return succeeded === 0
    ? new ServiceError(message, { status: 400 })
    : new UnknownOutcome('The call was made in part.', { cause: new ServiceError(message) });
}

/** A comment overrules nobody, and only must not be posted twice. It goes first, since its history tells whether it went. */
async function applyUnguarded(context: CoverityContext, call: TriageCall, reached: Reached): Promise<void> {
  const { change } = call;
  const entry = entryFor(change, context.coverity.now());
  const targets = (await targetsOf(context, call.ids)).filter(({ kept }) => stillOpenTo(change, triageFrom(kept)));
  const checked = change.comment === undefined ? [] : await withHistories(context, targets, change);
  const owed = checked.filter((target) => !hasComment(target, change));
  const sent = owed.length > 0 ? await send(context, owed, entry) : undefined;
  if (sent && sent.succeeded < owed.length) throw shortfall(context, call, owed, sent);
  await keep(
    context,
    targets.map(({ id, kept }) => [id, [...kept, entry]]),
  );
  for (const { id } of targets) reached.set(id, {});
}

async function applyGuarded(context: CoverityContext, call: TriageCall, field: Field, reached: Reached): Promise<void> {
  const { change } = call;
  const targets = await untouchedTargets(context, call, field);
  if (targets.length === 0) return;
  const entry = entryFor(change, context.coverity.now());
  const sent = await send(context, targets, entry);
  const write = { field, entry, targets, isWhole: sent.succeeded >= targets.length };
  const checked = sent.succeeded > 0 ? await checkHistories(context, write) : [];
  const contested = await putBack(context, field, checked);
  // How to clear an owner is not documented.
  if (entry.clears && checked.some((one) => tookOnlyComment(one, write)))
    throw new ServiceError('Coverity took the comment and kept the owner. Clear the owner in Coverity.', {
      status: 400,
    });

  // Approval is a setting of the project. A dismissal that nothing shows to be in effect counts as waiting for it.
  const shown = checked.find(({ ours }) => ours)?.ours;
  const isRequest = change.kind === 'dismiss' && (sent.isRequest ?? (!shown || shown.isRequest === true));
  const written: KeptEntry = isRequest ? { ...entry, isRequest } : entry;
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
  if (!write.isWhole) throw shortfall(context, call, targets, sent);
}

export function applyChange(context: CoverityContext, call: TriageCall, reached: Reached): Promise<void> {
  const left = { ...call, ids: call.ids.filter((id) => !reached.has(id)) };
  const field = fieldOf(call.change);
  return field ? applyGuarded(context, left, field, reached) : applyUnguarded(context, left, reached);
}

/** Adds a write whose answer was lost to what the ledger knows of each history, or it would later pass for a person's. */
export async function keepRecovered(
  context: CoverityContext,
  { change }: TriageCall,
  reached: Reached,
  sentAt: number,
): Promise<void> {
  const ours = [...reached].filter(([, { contested }]) => !contested);
  const field = fieldOf(change);
  if (!field || ours.length === 0) return;
  const trails = await readKept(
    context.coverity.storeOf(context.project.id).keptTriage,
    ours.map(([id]) => id),
  );
  const entry = entryFor(change, sentAt);
  const isKept = (kept: KeptTriage): boolean => {
    const last = writing(field, kept).at(-1);
    return last !== undefined && valueIn(last, field) === valueIn(entry, field);
  };
  await keep(
    context,
    ours.flatMap(([id, { pending }]): [string, KeptTriage][] => {
      const kept = trails.get(id) ?? [];
      return isKept(kept) ? [] : [[id, [...kept, pending ? { ...entry, isRequest: true } : entry]]];
    }),
  );
}
