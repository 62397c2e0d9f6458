import type { SQSBatchResponse } from 'aws-lambda';
import { evaluateMessageSchema } from '../lib/model/messages.ts';
import { awsRuntime } from '../lib/runtime/aws/runtime.ts';
import type { Runtime } from '../lib/runtime/runtime.ts';
import { workerHandler } from '../lib/runtime/worker.ts';
import type { Handler } from '../lib/runtime/wrap.ts';
import { evaluate } from './evaluate.ts';

export function evaluateHandler(getRuntime: () => Runtime): Handler<SQSBatchResponse> {
  return workerHandler(getRuntime, { queue: 'projects', schema: evaluateMessageSchema, work: evaluate });
}

export const handler = evaluateHandler(awsRuntime);
