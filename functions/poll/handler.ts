import * as z from 'zod';
import { awsRuntime } from '../lib/lambda/aws-runtime.ts';
import { type Handler, wrap } from '../lib/lambda/wrap.ts';
import { passSchema } from '../lib/queues.ts';
import type { Runtime } from '../lib/runtime.ts';
import { poll } from './poll.ts';

const inputSchema = z.object({ pass: passSchema });

export function pollHandler(getRuntime: () => Runtime): Handler<void> {
  return wrap(getRuntime, (event, invocation) => poll(invocation, inputSchema.parse(event).pass));
}

export const handler = pollHandler(awsRuntime);
