import { CredentialsError, ServiceError } from '../lib/errors.ts';
import { awsRuntime } from '../lib/lambda/aws-runtime.ts';
import { type Handler, wrap } from '../lib/lambda/wrap.ts';
import type { Runtime } from '../lib/runtime.ts';
import { sendDigests } from './digest.ts';

export function digestHandler(getRuntime: () => Runtime): Handler<void> {
  return wrap(getRuntime, async (_, invocation) => {
    const errors = (await sendDigests(invocation)).flatMap(({ error }) => error ?? []);
    const Failure = errors.some((error) => error instanceof CredentialsError) ? CredentialsError : ServiceError;
    if (errors.length > 0) throw new Failure(errors.map(({ message }) => message).join(' '));
  });
}

export const handler = digestHandler(awsRuntime);
