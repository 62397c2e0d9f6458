export interface Clock {
  now(): number;
  advance(ms: number): void;
}

export const DAY_MS = 86_400_000;

/** Runs at normal speed from `start`, and can be pushed forward. */
export function createClock(start = Date.now()): Clock {
  let offset = start - Date.now();
  return {
    now: () => Date.now() + offset,
    advance(ms) {
      offset += ms;
    },
  };
}
