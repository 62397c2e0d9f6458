import * as z from 'zod';
import { passSchema } from '../lib/model/messages.ts';
import { awsRuntime } from '../lib/runtime/aws/runtime.ts';
import { errorOf } from '../lib/runtime/each-source.ts';
import type { Runtime } from '../lib/runtime/runtime.ts';
import { wrap, type Handler } from '../lib/runtime/wrap.ts';
import { isNonEmpty } from '../lib/util/lists.ts';
import { startPass } from './poll.ts';

const inputSchema = z.object({ pass: passSchema });

export function pollHandler(getRuntime: () => Runtime): Handler<void> {
  return wrap(getRuntime, async (event, invocation) => {
    const failures = await startPass(invocation, inputSchema.parse(event).pass);
    if (isNonEmpty(failures)) throw errorOf(failures);
  });
}

export const handler = pollHandler(awsRuntime);
