import type { SQSBatchResponse } from 'aws-lambda';
import { projectMessageSchema } from '../lib/model/messages.ts';
import { awsRuntime } from '../lib/pipeline/aws-runtime.ts';
import type { Runtime } from '../lib/pipeline/runtime.ts';
import { workerHandler } from '../lib/pipeline/worker.ts';
import type { Handler } from '../lib/pipeline/wrap.ts';
import { triage } from './triage.ts';

export function triageHandler(getRuntime: () => Runtime): Handler<SQSBatchResponse> {
  return workerHandler(getRuntime, { queue: 'triage', schema: projectMessageSchema, work: triage });
}

export const handler = triageHandler(awsRuntime);
