/** Faults that tests inject. A fault that never strikes fails its test, which would otherwise pass without testing it. */
import { expect, onTestFinished } from 'vitest';

/** Fails the test if it adds a fault to one of these sandbox servers and no request meets that fault. */
export function expectFaultsToStrike(...servers) {
  const waiting = new Set();
  for (const { faults } of servers) {
    const push = (...added) => {
      for (const fault of added) {
        const { before } = fault;
        waiting.add(fault);
        fault.before = (request) => {
          waiting.delete(fault);
          before?.(request);
        };
      }
      return Array.prototype.push.apply(faults, added);
    };
    Object.defineProperty(faults, 'push', { value: push });
  }
  onTestFinished(() => {
    const patterns = [...waiting].map(({ match }) => String(match));
    expect(patterns, 'the faults that never struck').toEqual([]);
  });
}
