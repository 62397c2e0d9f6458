/** Ends an invocation's requests before Lambda ends the invocation. */

import { AsyncLocalStorage } from 'node:async_hooks';
import { SECOND_MS } from '../time.ts';

/** What is kept back for recording the outcome and handing messages back: this much, or a fifth of a short invocation. */
const RESERVE_MS = 15 * SECOND_MS;

const current = new AsyncLocalStorage<() => number>();

export function withTimeLimit<T>(remainingMs: () => number, work: () => Promise<T>): Promise<T> {
  const reserveMs = Math.min(RESERVE_MS, remainingMs() / 5);
  return current.run(() => remainingMs() - reserveMs, work);
}

/** A function that says how long the calling invocation may still spend on requests. */
export function timeLimit(): () => number {
  return current.getStore() ?? (() => Infinity);
}
