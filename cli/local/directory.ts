import { directorySettings } from '../../functions/directory/settings.ts';
import { syncDirectory } from '../../functions/directory/sync.ts';
import { DIRECTORY_TIMEOUT_SECONDS } from '../../functions/lib/runtime/aws/topology.ts';
import type { Runtime } from '../../functions/lib/runtime/runtime.ts';
import { contextFor } from './pump.ts';

/** Stands in for the directory's schedule: however often it is called, it looks no more often than on AWS. */
export function directorySchedule(runtime: Runtime): () => Promise<unknown> {
  const lookEvery = directorySettings(runtime.policy)?.lookEvery ?? Infinity;
  let last: { at: number; done: Promise<unknown> } | undefined;
  return () => {
    if (!last || Math.abs(runtime.now() - last.at) >= lookEvery) {
      const context = contextFor(DIRECTORY_TIMEOUT_SECONDS);
      const done = syncDirectory({ runtime, remainingMs: () => context.getRemainingTimeInMillis() }).catch(
        (error: unknown) => {
          // The ledger failed, not the directory, so the next call need not wait.
          last = undefined;
          throw error;
        },
      );
      last = { at: runtime.now(), done };
    }
    return last.done;
  };
}
