export type Service = 'Polaris' | 'Jira' | 'Slack' | 'Teams';

/** Something that only an operator can put right. The message names the cause and the fix. */
export class SetupError extends Error {
  override name = 'SetupError';
}

/** A secret is missing, or the service rejects it. */
export class CredentialsError extends SetupError {
  override name = 'CredentialsError';
}

/** The work is sound but must wait. */
export class RetryLater extends Error {
  override name = 'RetryLater';
  readonly waitMs: number;

  constructor(message: string, waitMs: number) {
    super(message);
    this.waitMs = waitMs;
  }
}

interface ServiceFailure {
  /** Absent when no usable answer arrived. */
  status?: number;
  retryAfterMs?: number;
  cause?: unknown;
}

export class ServiceError extends Error {
  override name = 'ServiceError';
  readonly status: number | undefined;
  readonly retryAfterMs: number | undefined;

  constructor(message: string, { status, retryAfterMs, cause }: ServiceFailure = {}) {
    super(message, { cause });
    this.status = status;
    this.retryAfterMs = retryAfterMs;
  }

  /** The service said no, so a write did not happen. After any other failure it may have. */
  get refused(): boolean {
    return this.status !== undefined && this.status >= 400 && this.status < 500 && this.status !== 408;
  }

  /** Asking again soon will not help. */
  get permanent(): boolean {
    return this.refused && this.status !== 429 && this.status !== 409;
  }
}

/** Whether a write that ended in this error is known not to have happened. */
export function wasRefused(error: unknown): boolean {
  return error instanceof CredentialsError || (error instanceof ServiceError && error.refused);
}

export function isPermanent(error: unknown): error is ServiceError {
  return error instanceof ServiceError && error.permanent;
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}
