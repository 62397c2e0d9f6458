import type { Job } from '../lib/job.ts';
import { guardsFor, sendTriage, shows, stillOpenTo } from '../lib/polaris/triage.ts';
import { describeChange } from '../lib/policy/change.ts';
import { plural } from '../lib/text.ts';
import { type Call, type Reached, readTriage } from './call.ts';

/**
 * Makes one call, adding to `reached` as it learns. Polaris answers with a count alone, so when that falls short the
 * findings are read again: each is gone, changed by a person, changed by this call, or was missed by the guard.
 */
export async function apply(job: Job, call: Call, reached: Reached): Promise<void> {
  const { change, scope } = call;
  let ids = call.ids;
  for (const guard of guardsFor(change)) {
    const count = await sendTriage(job.polaris, scope, ids, change, guard);
    if (count > ids.length)
      job.problem(
        'triage-refused',
        `Polaris reports ${count} changes for a call that named ${plural(ids.length, 'finding')}.`,
      );
    // Dismissals are always read back: whether one is in effect decides how a later "not dismissed" is understood.
    if (count >= ids.length && change.kind !== 'dismiss') {
      for (const id of ids) reached.set(id, {});
      return;
    }
    const current = [...(await readTriage(job, call, ids))];
    const showing = current.filter(([, triage]) => shows(change, triage));
    const unchanged = current
      .filter(([, triage]) => !shows(change, triage) && stillOpenTo(change, triage))
      .map(([id]) => id);
    if (count > 0) for (const [id] of showing) reached.set(id, showing.length > count ? { contested: true } : {});
    if (unchanged.length <= Math.max(0, count - showing.length)) {
      for (const id of unchanged) reached.set(id, { pending: true });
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
