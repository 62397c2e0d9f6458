import type { SQSBatchResponse } from 'aws-lambda';
import { awsRuntime } from '../lib/lambda/aws-runtime.ts';
import { workerHandler } from '../lib/lambda/worker.ts';
import type { Handler } from '../lib/lambda/wrap.ts';
import { visitSchema } from '../lib/queues.ts';
import type { Runtime } from '../lib/runtime.ts';
import { evaluate } from './evaluate.ts';

export function evaluateHandler(getRuntime: () => Runtime): Handler<SQSBatchResponse> {
  return workerHandler(getRuntime, { queue: 'projects', schema: visitSchema, work: evaluate });
}

export const handler = evaluateHandler(awsRuntime);
