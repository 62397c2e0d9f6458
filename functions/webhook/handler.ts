import { awsRuntime } from '../lib/runtime/aws/runtime.ts';
import type { Runtime } from '../lib/runtime/runtime.ts';
import { type Handler, wrap } from '../lib/runtime/wrap.ts';
import { messageOf } from '../lib/util/errors.ts';
import { type Answer, problem, requestSchema } from './http.ts';
import { receive } from './receive.ts';

export function webhookHandler(getRuntime: () => Runtime): Handler<Answer> {
  return wrap(
    getRuntime,
    (event, invocation) => receive(requestSchema.parse(event), invocation),
    (error) => {
      getRuntime().emit({ type: 'webhook-failed', message: messageOf(error) });
      return problem(
        503,
        'The request failed; the logs say why. Send an upload again. For anything else, a scheduled pass will catch up.',
      );
    },
  );
}

export const handler = webhookHandler(awsRuntime);
