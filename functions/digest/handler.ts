import { awsRuntime } from '../lib/runtime/aws/runtime.ts';
import { errorOf } from '../lib/runtime/each-source.ts';
import type { Runtime } from '../lib/runtime/runtime.ts';
import { wrap, type Handler } from '../lib/runtime/wrap.ts';
import { isNonEmpty } from '../lib/util/lists.ts';
import { sendDigests } from './digest.ts';

export function digestHandler(getRuntime: () => Runtime): Handler<void> {
  return wrap(getRuntime, async (_, invocation) => {
    const failures = (await sendDigests(invocation)).flatMap(({ error }) => (error ? [{ error }] : []));
    if (isNonEmpty(failures)) throw errorOf(failures);
  });
}

export const handler = digestHandler(awsRuntime);
