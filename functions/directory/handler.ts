import { awsRuntime } from '../lib/runtime/aws/runtime.ts';
import { errorOf } from '../lib/runtime/each-source.ts';
import { wrap } from '../lib/runtime/wrap.ts';
import { isNonEmpty } from '../lib/util/lists.ts';
import { syncDirectory } from './sync.ts';

/** A failed sync fails the invocation, which raises an alarm. */
export const handler = wrap(awsRuntime, async (_, invocation) => {
  const failures = (await syncDirectory(invocation)).map((error) => ({ error }));
  if (isNonEmpty(failures)) throw errorOf(failures);
});
