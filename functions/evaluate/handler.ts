import type { SQSBatchResponse } from 'aws-lambda';
import { evaluateMessageSchema } from '../lib/model/messages.ts';
import { awsRuntime } from '../lib/pipeline/aws-runtime.ts';
import type { Runtime } from '../lib/pipeline/runtime.ts';
import { workerHandler } from '../lib/pipeline/worker.ts';
import type { Handler } from '../lib/pipeline/wrap.ts';
import { evaluate } from './evaluate.ts';

export function evaluateHandler(getRuntime: () => Runtime): Handler<SQSBatchResponse> {
  return workerHandler(getRuntime, { queue: 'projects', schema: evaluateMessageSchema, work: evaluate });
}

export const handler = evaluateHandler(awsRuntime);
