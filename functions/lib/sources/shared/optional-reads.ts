import type { SourceContext } from '../../model/source.ts';
import { isNotFound, messageOf } from '../../util/errors.ts';

/** After this many failures in a row, a kind of extra is not asked for again for these tickets, so that an outage costs little time. */
const MAX_FAILURES = 3;

type Attempt = <T>(what: string, read: () => Promise<T>) => Promise<T | undefined>;

/** Reads that may fail. Each failure is a warning, and the ticket goes without. */
export function optionalReads(context: SourceContext, timeoutMs: number): Attempt {
  const failures = new Map<string, number>();
  return async (what, read) => {
    if ((failures.get(what) ?? 0) >= MAX_FAILURES) return undefined;
    try {
      context.checkTime(timeoutMs);
      const result = await read();
      failures.delete(what);
      return result;
    } catch (error) {
      // A 404 only means that the source has no such detail for this finding.
      if (!isNotFound(error)) failures.set(what, (failures.get(what) ?? 0) + 1);
      const who = (failures.get(what) ?? 0) >= MAX_FAILURES ? 'Further tickets go' : 'A ticket goes';
      context.warn(`${who} without ${what}. ${messageOf(error)}`);
      return undefined;
    }
  };
}
