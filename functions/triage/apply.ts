import { ServiceError, wasRefused } from '../lib/errors.ts';
import type { Job } from '../lib/job.ts';
import { type Guard, guardsFor, sendTriage, shows, stillOpenTo } from '../lib/polaris/triage.ts';
import { describeChange } from '../lib/policy/change.ts';
import { plural } from '../lib/text.ts';
import { type Call, type Reached, readAgain } from './call.ts';

/** Wraps the error of a call that is known to have changed nothing. */
export class Unsent extends Error {}

/** A guard that Polaris refuses is one that matches nothing, while there is another to try. */
async function send(job: Job, { scope, change }: Call, ids: string[], guard: Guard, isLast: boolean): Promise<number> {
  try {
    return await sendTriage(job.polaris, scope, ids, change, guard);
  } catch (error) {
    if (!isLast && error instanceof ServiceError && error.status === 400) return 0;
    throw wasRefused(error) ? new Unsent('Polaris refused the call.', { cause: error }) : error;
  }
}

/**
 * Makes one call, adding to `reached` as it learns. Polaris answers with a count alone, so when that falls short the
 * findings are read again: each is gone, changed by a person, changed by this call, or was missed by the guard.
 */
export async function apply(job: Job, call: Call, reached: Reached): Promise<void> {
  const { change } = call;
  const guards = guardsFor(change);
  let ids = call.ids;
  for (const [index, guard] of guards.entries()) {
    const count = await send(job, call, ids, guard, index === guards.length - 1);
    if (count > ids.length)
      job.problem(
        'triage-refused',
        `Polaris reports ${count} changes for a call that named ${plural(ids.length, 'finding')}.`,
      );
    const reachedAll = count >= ids.length;
    // Dismissals are always read back: whether one is in effect decides how a later "not dismissed" is understood.
    const current = reachedAll && change.kind !== 'dismiss' ? [] : await readAgain(job, call, ids);
    const showing = current.filter(({ triage }) => shows(change, triage));
    const unchanged = current
      .filter(({ triage }) => !shows(change, triage) && stillOpenTo(change, triage))
      .map(({ id }) => id);
    if (reachedAll) for (const id of ids) reached.set(id, {});
    else if (count > 0)
      for (const { id } of showing) reached.set(id, showing.length > count ? { contested: true } : {});
    if (reachedAll || unchanged.length <= Math.max(0, count - showing.length)) {
      for (const id of unchanged) reached.set(id, change.kind === 'dismiss' ? { pending: true } : {});
      return;
    }
    ids = unchanged;
  }
  const action = describeChange(change, job.policy.timeZone);
  job.problem(
    'triage-refused',
    `Polaris did not apply "${action}" to ${plural(ids.length, 'finding')}, such as ${ids[0]}. The next sweep tries again.`,
  );
}
