import type { SQSBatchResponse } from 'aws-lambda';
import { awsRuntime } from '../lib/lambda/aws-runtime.ts';
import { workerHandler } from '../lib/lambda/worker.ts';
import type { Handler } from '../lib/lambda/wrap.ts';
import { ticketPromptSchema } from '../lib/queues.ts';
import type { Runtime } from '../lib/runtime.ts';
import { connectSite, type Site } from './desk.ts';
import { tickets } from './tickets.ts';

export function ticketsHandler(getRuntime: () => Runtime): Handler<SQSBatchResponse> {
  let site: Site | undefined;
  return workerHandler(getRuntime, {
    queue: 'tickets',
    schema: ticketPromptSchema,
    work(message, invocation) {
      site ??= connectSite(invocation.runtime);
      return tickets(message, invocation, site);
    },
  });
}

export const handler = ticketsHandler(awsRuntime);
