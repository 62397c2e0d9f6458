import middy from '@middy/core';
import type { Context } from 'aws-lambda';
import { withTimeLimit } from '../util/http/time-limit.ts';
import { CredentialsError } from '../util/errors.ts';
import type { Invocation } from './job.ts';
import type { Runtime } from './runtime.ts';
import { connectSources, type Sources } from './sources.ts';

/** All that the handlers use of Lambda's context, and so all that another host must supply. */
export type HostContext = Pick<Context, 'getRemainingTimeInMillis'> & { awsRequestId?: string };
export type Handler<Result> = (event: unknown, context: HostContext) => Promise<Result>;

/** What all handlers share: one connection to each source for the process, and telemetry flushed however the invocation ends. */
export function wrap<Result>(
  getRuntime: () => Runtime,
  handle: (event: unknown, invocation: Invocation) => Promise<Result>,
  /** Makes the response to a failure, for a caller that cannot take an exception. */
  responseTo?: (error: unknown) => Result,
): Handler<Result> {
  let sources: Sources | undefined;
  return middy<unknown, Result, Error, HostContext>((event: unknown, context: HostContext) => {
    const runtime = getRuntime();
    runtime.begin?.(context.awsRequestId);
    sources ??= connectSources(runtime);
    const invocation = { runtime, sources, remainingMs: () => context.getRemainingTimeInMillis() };
    return withTimeLimit(invocation.remainingMs, () => handle(event, invocation));
  }).use({
    after: () => getRuntime().flush(),
    onError: (request) => {
      const { error } = request;
      const runtime = getRuntime();
      if (error instanceof CredentialsError) runtime.emit({ type: 'credentials-rejected', message: error.message });
      if (responseTo) request.response = responseTo(error);
      runtime.flush();
    },
  });
}
