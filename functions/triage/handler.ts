import type { SQSBatchResponse } from 'aws-lambda';
import { projectMessageSchema } from '../lib/model/messages.ts';
import { awsRuntime } from '../lib/runtime/aws/runtime.ts';
import type { Runtime } from '../lib/runtime/runtime.ts';
import { workerHandler } from '../lib/runtime/worker.ts';
import type { Handler } from '../lib/runtime/wrap.ts';
import { triage } from './triage.ts';

export function triageHandler(getRuntime: () => Runtime): Handler<SQSBatchResponse> {
  return workerHandler(getRuntime, { queue: 'triage', schema: projectMessageSchema, work: triage });
}

export const handler = triageHandler(awsRuntime);
