import { awsRuntime } from '../lib/runtime/aws/runtime.ts';
import { errorOf } from '../lib/runtime/each-source.ts';
import type { Runtime } from '../lib/runtime/runtime.ts';
import { wrap, type Handler } from '../lib/runtime/wrap.ts';
import { isNonEmpty } from '../lib/util/lists.ts';
import { syncDirectory } from './sync.ts';

/** A failed sync fails the invocation, which raises an alarm. */
export function directoryHandler(getRuntime: () => Runtime): Handler<void> {
  return wrap(getRuntime, async (_, invocation) => {
    const failures = (await syncDirectory(invocation)).map((error) => ({ error }));
    if (isNonEmpty(failures)) throw errorOf(failures);
  });
}

export const handler = directoryHandler(awsRuntime);
