/** A person's change between our last read and our write is overwritten. Only the history shows that afterwards. */
import type { KeptEntry, KeptTriage } from '../../model/kept-triage.ts';
import { messageOf } from '../../util/errors.ts';
import type { CoverityContext } from './api.ts';
import { sendTriage } from './send-triage.ts';
import type { Target } from './targets.ts';
import { type Field, valueIn, valuesOf, writing } from './triage-values.ts';

export interface Aftermath {
  /** Our write, if the history shows it yet. */
  ours: KeptEntry | undefined;
  /** Somebody else wrote the same field just before it. */
  theirs: KeptEntry | undefined;
  /** Theirs had another value, and nobody has written the field since. */
  isOverwritten: boolean;
}

export function aftermathOf(field: Field, sent: KeptEntry, before: KeptTriage, after: KeptTriage): Aftermath {
  const added = writing(field, after).slice(writing(field, before).length);
  const index = added.findLastIndex((entry) => valueIn(entry, field) === valueIn(sent, field));
  const theirs = added[index - 1];
  const isOverwritten =
    theirs !== undefined && valueIn(theirs, field) !== valueIn(sent, field) && index === added.length - 1;
  return { ours: added[index], theirs, isOverwritten };
}

function describe({ status, dismissalReason, owner }: KeptEntry, field: Field): string {
  if (field === 'owner') return owner ?? 'nobody';
  return dismissalReason ? `dismissed as ${dismissalReason}` : (status ?? '');
}

/** Writes the person's value again and reports it. Returns what was written, unless that failed. */
export async function putBack(
  context: CoverityContext,
  target: Target,
  field: Field,
  theirs: KeptEntry,
): Promise<KeptEntry | undefined> {
  const { coverity, project } = context;
  const { status, dismissalReason, owner, clears } = theirs;
  const comment = `polaris-triage overwrote a change to the ${field} that was made at the same moment, and has put it back.`;
  const entry = {
    at: coverity.now(),
    comment,
    ...(field === 'status' ? { status, dismissalReason } : { owner, clears }),
  };
  const what = `A person set the ${field} of finding ${target.id} to ${describe(theirs, field)} just before our write, which overwrote it.`;
  const failure = await sendTriage(coverity, project, [target.issueKey], valuesOf(entry)).then(
    ({ succeeded }) => (succeeded > 0 ? undefined : 'Coverity did not take it.'),
    (error: unknown) => messageOf(error instanceof Error && error.cause instanceof Error ? error.cause : error),
  );
  const outcome =
    failure === undefined ? 'It has been put back.' : `Set it again in Coverity: putting it back failed. ${failure}`;
  context.problem('triage-refused', `${what} ${outcome}`);
  return failure === undefined ? entry : undefined;
}
