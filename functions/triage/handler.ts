import type { SQSBatchResponse } from 'aws-lambda';
import { awsRuntime } from '../lib/lambda/aws-runtime.ts';
import { workerHandler } from '../lib/lambda/worker.ts';
import type { Handler } from '../lib/lambda/wrap.ts';
import { promptSchema } from '../lib/queues.ts';
import type { Runtime } from '../lib/runtime.ts';
import { triage } from './triage.ts';

export function triageHandler(getRuntime: () => Runtime): Handler<SQSBatchResponse> {
  return workerHandler(getRuntime, { queue: 'triage', schema: promptSchema, work: triage });
}

export const handler = triageHandler(awsRuntime);
