import { awsRuntime } from '../lib/runtime/aws/runtime.ts';
import type { Runtime } from '../lib/runtime/runtime.ts';
import { type Handler, wrap } from '../lib/runtime/wrap.ts';
import { CredentialsError, ServiceError } from '../lib/util/errors.ts';
import { sendDigests } from './digest.ts';

export function digestHandler(getRuntime: () => Runtime): Handler<void> {
  return wrap(getRuntime, async (_, invocation) => {
    const errors = (await sendDigests(invocation)).flatMap(({ error }) => error ?? []);
    const Failure = errors.some((error) => error instanceof CredentialsError) ? CredentialsError : ServiceError;
    if (errors.length > 0) throw new Failure(errors.map(({ message }) => message).join(' '));
  });
}

export const handler = digestHandler(awsRuntime);
