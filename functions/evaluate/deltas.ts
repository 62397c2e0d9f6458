import type { Bookmarks, Delta } from '../lib/model/scan.ts';
import type { Job } from '../lib/runtime/job.ts';
import { mayConcernOneItem } from '../lib/util/errors.ts';

/** Undefined is a delta that Polaris will not give, which has been reported. */
export type Deltas = (scanId: string, delta: Delta) => Promise<string[] | undefined>;

/** Reads each delta once. One scan that cannot be read holds up nothing else, and a handled one may have been purged. */
export function deltasOf(job: Job, bookmarks: Bookmarks): Deltas {
  const cache = new Map<string, Promise<string[] | undefined>>();
  const read: Deltas = async (id, delta) => {
    try {
      return await job.source.readDelta(job.project, id, delta, bookmarks);
    } catch (error) {
      if (!mayConcernOneItem(error) || !(error.permanent || error.status === 500)) throw error;
      // If this fails too, it is not the scan's fault.
      await job.source.hasFindings(job.project);
      const message = `What is ${delta} in scan ${id} cannot be read. ${error.message}`;
      job.warn(message);
      return undefined;
    }
  };
  return (id, delta) => {
    const ids = cache.get(`${id} ${delta}`) ?? read(id, delta);
    cache.set(`${id} ${delta}`, ids);
    return ids;
  };
}
