/** Replaces what the product takes from Node.js instead of from its runtime, so that a history repeats itself. */
import { AsyncLocalStorage } from 'node:async_hooks';
import crypto from 'node:crypto';
import { syncBuiltinESMExports } from 'node:module';
import timers from 'node:timers/promises';

const current = new AsyncLocalStorage();

/** A request times out on the history's clock, in fetch.ts, and never on the real one. */
const NEVER_ABORTED = new AbortController().signal;

const REPLACED = [
  [globalThis, 'fetch', 'fetch'],
  [Math, 'random', 'random'],
  [crypto, 'randomUUID', 'randomUUID'],
  [timers, 'setTimeout', 'sleep'],
  [AbortSignal, 'timeout', 'timeoutSignal'],
];

/** Code under `runWith` then gets that call's replacements, and all other code the real thing. Returns the undo. */
export function intercept() {
  const undos = REPLACED.map(([owner, key, name]) => {
    const real = owner[key];
    owner[key] = (...args) => (current.getStore()?.[name] ?? real)(...args);
    return () => (owner[key] = real);
  });
  syncBuiltinESMExports();
  return () => {
    for (const undo of undos) undo();
    syncBuiltinESMExports();
  };
}

export function runWith({ fetch, sleep, random }, body) {
  const digits = () => String(Math.floor(random() * 1e16)).padStart(16, '0');
  const randomUUID = () => (digits() + digits()).replace(/(.{8})(.{4}).(.{3}).(.{3})/, '$1-$2-4$3-8$4-');
  return current.run({ fetch, sleep, random, randomUUID, timeoutSignal: () => NEVER_ABORTED }, body);
}
