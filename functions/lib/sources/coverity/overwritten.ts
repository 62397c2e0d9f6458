/** A person's change between our last read and our write is overwritten. Only the history shows that afterwards. */
import type { KeptEntry, KeptTriage } from '../../ledger/sources.ts';
import { mapConcurrently } from '../../util/concurrent.ts';
import { messageOf } from '../../util/errors.ts';
import { groupBy, mapNonEmpty, type NonEmpty } from '../../util/lists.ts';
import { plural } from '../../util/text.ts';
import { SECOND_MS } from '../../util/time.ts';
import type { CoverityContext } from './api.ts';
import { readHistory } from './history.ts';
import { sendTriage } from './send-triage.ts';
import type { Target } from './targets.ts';
import { type Field, valueIn, valuesOf, writing } from './triage-values.ts';

/** Before each further look at a history that does not show the write yet. */
const WAITS_MS = [SECOND_MS, 4 * SECOND_MS];
const MAX_NAMED = 20;

export interface Write {
  field: Field;
  entry: KeptEntry;
  targets: Target[];
  /** Coverity took it for all the targets, so each history must come to show it. */
  isWhole: boolean;
}

export interface Checked {
  target: Target;
  history: KeptTriage;
  /** Our write, if the history shows it. */
  ours: KeptEntry | undefined;
  /** Somebody else wrote the same field just before it. */
  theirs: KeptEntry | undefined;
  /** Theirs had another value, and nobody has written the field since. */
  isOverwritten: boolean;
}

function compare({ field, entry }: Write, target: Target, history: KeptTriage): Checked {
  const isSame = (other: KeptEntry): boolean => valueIn(other, field) === valueIn(entry, field);
  const added = writing(field, history).slice(writing(field, target.history ?? target.kept).length);
  const index = added.findLastIndex(isSame);
  const theirs = added[index - 1];
  const isOverwritten = theirs !== undefined && !isSame(theirs) && index === added.length - 1;
  return { target, history, ours: added[index], theirs, isOverwritten };
}

/** Whether Coverity took a write's comment and not its value. */
export function tookOnlyComment({ target, history, ours }: Checked, { entry: { comment } }: Write): boolean {
  return !ours && comment !== undefined && history.slice(target.history?.length).some((one) => one.comment === comment);
}

/**
 * Reads again the histories that were read before the write and, if one shows a person's change, all the others. The write
 * has been made, so what cannot be checked is reported, and fails nothing.
 */
export async function checkHistories(context: CoverityContext, write: Write): Promise<Checked[]> {
  const { coverity, project } = context;
  const checked = new Map<string, Checked>();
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

function describe({ status, dismissalReason, owner }: KeptEntry, field: Field): string {
  if (field === 'owner') return owner ?? 'nobody';
  return dismissalReason ? `dismissed as ${dismissalReason}` : (status ?? '');
}

/** Returns the entry as Coverity took it: the token's dismissal may wait for an approver, though the person's did not. */
async function sendAgain(
  { coverity, project }: CoverityContext,
  targets: NonEmpty<Target>,
  entry: KeptEntry,
): Promise<KeptEntry> {
  const sent = await sendTriage(
    coverity,
    project,
    targets.map(({ issueKey }) => issueKey),
    valuesOf(entry),
  );
  if (sent.succeeded < targets.length) throw new Error(`Coverity took it for ${sent.succeeded} of them.`);
  if (entry.status !== 'dismissed') return entry;
  const isRequest =
    sent.isRequest ?? writing('status', await readHistory(coverity, project, targets[0].issueKey)).at(-1)?.isRequest;
  return isRequest ? { ...entry, isRequest } : entry;
}

async function putBackAlike(
  context: CoverityContext,
  targets: NonEmpty<Target>,
  field: Field,
  theirs: KeptEntry,
): Promise<KeptEntry | undefined> {
  const { status, dismissalReason, owner, clears } = theirs;
  const comment = `polaris-triage overwrote a person's change to the ${field}, and has put it back.`;
  const entry = {
    at: context.coverity.now(),
    comment,
    ...(field === 'status' ? { status, dismissalReason } : { owner, clears }),
  };
  const ids =
    targets
      .slice(0, MAX_NAMED)
      .map(({ id }) => id)
      .join(', ') + (targets.length > MAX_NAMED ? ', …' : '');
  const report = (outcome: string): void =>
    context.problem(
      'triage-refused',
      `Our write overwrote the ${field} of ${plural(targets.length, 'finding')} (${ids}), which a person had set to ${describe(theirs, field)}. ${outcome}`,
    );
  try {
    const taken = await sendAgain(context, targets, entry);
    report(taken.isRequest ? 'It has been asked for again, and waits for an approver.' : 'It has been put back.');
    return taken;
  } catch (error) {
    const cause = error instanceof Error && error.cause instanceof Error ? error.cause : error;
    report(`Set it again in Coverity: putting it back may have failed. ${messageOf(cause)}`);
    return undefined;
  }
}

/** Writes people's values again, and reports it. Returns, by id, the history of each finding that a person wrote too. */
export async function putBack(
  context: CoverityContext,
  field: Field,
  checked: Checked[],
): Promise<Map<string, KeptTriage>> {
  const contested = checked.flatMap(({ theirs, ...rest }) => (theirs ? [{ ...rest, theirs }] : []));
  const histories = new Map(contested.map(({ target, history }) => [target.id, history]));
  const overwritten = contested.filter(({ isOverwritten }) => isOverwritten);
  for (const alike of groupBy(overwritten, ({ theirs }) => valueIn(theirs, field)).values()) {
    const restored = await putBackAlike(
      context,
      mapNonEmpty(alike, ({ target }) => target),
      field,
      alike[0].theirs,
    );
    if (restored) for (const { target, history } of alike) histories.set(target.id, [...history, restored]);
  }
  return histories;
}
