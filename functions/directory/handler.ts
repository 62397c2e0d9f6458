import { awsRuntime } from '../lib/runtime/aws/runtime.ts';
import type { Runtime } from '../lib/runtime/runtime.ts';
import { type Handler, wrap } from '../lib/runtime/wrap.ts';
import { CredentialsError, ServiceError } from '../lib/util/errors.ts';
import { syncDirectory } from './sync.ts';

/** A failed sync fails the invocation, which raises an alarm. */
export function directoryHandler(getRuntime: () => Runtime): Handler<void> {
  return wrap(getRuntime, async (_, invocation) => {
    const errors = await syncDirectory(invocation);
    const Failure = errors.some((error) => error instanceof CredentialsError) ? CredentialsError : ServiceError;
    if (errors.length > 0) throw new Failure(errors.map(({ message }) => message).join(' '));
  });
}

export const handler = directoryHandler(awsRuntime);
