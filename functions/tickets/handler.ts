import type { SQSBatchResponse } from 'aws-lambda';
import { ticketsMessageSchema } from '../lib/model/messages.ts';
import { awsRuntime } from '../lib/runtime/aws/runtime.ts';
import type { Runtime } from '../lib/runtime/runtime.ts';
import { workerHandler } from '../lib/runtime/worker.ts';
import type { Handler } from '../lib/runtime/wrap.ts';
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
