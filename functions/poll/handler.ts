import * as z from 'zod';
import { passSchema } from '../lib/model/messages.ts';
import { awsRuntime } from '../lib/runtime/aws/runtime.ts';
import { errorOf } from '../lib/runtime/each-source.ts';
import type { Runtime } from '../lib/runtime/runtime.ts';
import { type Handler, wrap } from '../lib/runtime/wrap.ts';
import { isNonEmpty } from '../lib/util/lists.ts';
import { withFeeds } from './feeds.ts';
import { poll } from './poll.ts';

const inputSchema = z.object({ pass: passSchema });

export function pollHandler(getRuntime: () => Runtime): Handler<void> {
  return wrap(getRuntime, async (event, invocation) => {
    const failures = await withFeeds(invocation, inputSchema.parse(event).pass, (pass) => poll(invocation, pass));
    if (isNonEmpty(failures)) throw errorOf(failures);
  });
}

export const handler = pollHandler(awsRuntime);
