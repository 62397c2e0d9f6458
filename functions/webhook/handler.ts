import { messageOf } from '../lib/errors.ts';
import { awsRuntime } from '../lib/lambda/aws-runtime.ts';
import { type Handler, wrap } from '../lib/lambda/wrap.ts';
import type { Runtime } from '../lib/runtime.ts';
import { type Answer, problem, requestSchema } from './http.ts';
import { receive } from './receive.ts';

export function webhookHandler(getRuntime: () => Runtime): Handler<Answer> {
  return wrap(
    getRuntime,
    (event, invocation) => receive(requestSchema.parse(event), invocation),
    (error) => {
      getRuntime().report({ type: 'webhook-failed', message: messageOf(error) });
      return problem(503, 'The request could not be queued; the logs say why. A scheduled pass will catch up.');
    },
  );
}

export const handler = webhookHandler(awsRuntime);
