export type Service = 'Polaris' | 'Coverity' | 'Squore' | 'Jira' | 'Slack' | 'Teams';

/** Something that only an operator can put right. The message names the cause and the fix. */
export class SetupError extends Error {
  override name = 'SetupError';
}

/** A secret is missing, or the service rejects it. */
export class CredentialsError extends SetupError {
  override name = 'CredentialsError';
}

/** A scoped token is alive, and may not make this call. */
export class MissingScope extends CredentialsError {
  override name = 'MissingScope';
}

/** Nothing is wrong with the work, but it must wait. */
export class RetryLater extends Error {
  override name = 'RetryLater';
  readonly waitMs: number;

  constructor(message: string, waitMs: number) {
    super(message);
    this.waitMs = waitMs;
  }
}

/** The invocation is near its end. The next one goes on at once. */
export class OutOfTime extends RetryLater {
  override name = 'OutOfTime';

  constructor() {
    super('The function is near its time limit; the next invocation goes on.', 0);
  }
}

interface ServiceFailure {
  /** Absent when no usable response arrived. */
  status?: number;
  retryAfterMs?: number;
  cause?: unknown;
  /** The fields of the request that the service objected to. */
  fields?: string[];
}

export class ServiceError extends Error {
  override name = 'ServiceError';
  readonly status: number | undefined;
  readonly retryAfterMs: number | undefined;
  readonly fields: string[];

  constructor(message: string, { status, retryAfterMs, cause, fields = [] }: ServiceFailure = {}) {
    super(message, { cause });
    this.status = status;
    this.retryAfterMs = retryAfterMs;
    this.fields = fields;
  }

  /** The service said no, so a write did not happen. After any other failure it may have. */
  get refused(): boolean {
    return this.status !== undefined && this.status >= 400 && this.status < 500 && this.status !== 408;
  }

  /** A prompt retry will not help. */
  get permanent(): boolean {
    return this.refused && this.status !== 429 && this.status !== 409;
  }
}

export class RequestTimeout extends ServiceError {
  override name = 'RequestTimeout';
}

/** Whether a write that ended in this error is known not to have happened. */
export function wasRefused(error: unknown): boolean {
  return error instanceof CredentialsError || (error instanceof ServiceError && error.refused);
}

export function isPermanent(error: unknown): error is ServiceError {
  return error instanceof ServiceError && error.permanent;
}

export function hasStatus(error: unknown, ...statuses: number[]): boolean {
  return error instanceof ServiceError && statuses.includes(error.status ?? 0);
}

/** Whether the service refused the request as malformed, so that another form of it might be taken. */
export function isBadRequest(error: unknown): error is ServiceError {
  return error instanceof ServiceError && (error.status === 400 || error.status === 422);
}

export function isNotFound(error: unknown): boolean {
  return hasStatus(error, 404);
}

/** For a promise's `catch`: an expected error gives `value`, and any other error is thrown on. */
export function fallbackIf<T>(isExpected: (error: unknown) => boolean, value: T): (error: unknown) => T {
  return (error) => {
    if (!isExpected(error)) throw error;
    return value;
  };
}

export function isServerError(error: unknown): boolean {
  return error instanceof ServiceError && (error.status ?? 0) >= 500;
}

/** Whether one ticket or finding could be the cause. A dead token, a request to wait and our own faults concern all. */
export function mayConcernOneItem(error: unknown): error is ServiceError {
  return error instanceof ServiceError && error.status !== 429 && !error.retryAfterMs;
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** The code of one of Node's own errors, such as ENOENT. */
export function codeOf(error: unknown): string | undefined {
  return error instanceof Error && 'code' in error && typeof error.code === 'string' ? error.code : undefined;
}
