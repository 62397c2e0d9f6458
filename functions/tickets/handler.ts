import type { SQSBatchResponse } from 'aws-lambda';
import { ticketsMessageSchema } from '../lib/model/messages.ts';
import { awsRuntime } from '../lib/pipeline/aws-runtime.ts';
import type { Runtime } from '../lib/pipeline/runtime.ts';
import { workerHandler } from '../lib/pipeline/worker.ts';
import type { Handler } from '../lib/pipeline/wrap.ts';
import { type JiraConnection, openJiraConnection } from './context.ts';
import { tickets } from './tickets.ts';

export function ticketsHandler(getRuntime: () => Runtime): Handler<SQSBatchResponse> {
  let connection: JiraConnection | undefined;
  return workerHandler(getRuntime, {
    queue: 'tickets',
    schema: ticketsMessageSchema,
    work(message, invocation) {
      connection ??= openJiraConnection(invocation.runtime);
      return tickets(message, invocation, connection);
    },
  });
}

export const handler = ticketsHandler(awsRuntime);
