import type { Observer } from '../../functions/lib/util/http/client.ts';
import { CLOCK_SLACK_MS } from '../../functions/lib/policy/ownership.ts';
import { MINUTE_MS, timeOf } from '../../functions/lib/util/time.ts';
import { type Check, warning } from './check.ts';

/** Compares this machine's clock with the dates on the services' answers. */
export function watchClocks(): { observe: Observer; checks(): Check[] } {
  const gaps = new Map<string, number>();
  return {
    observe(service, _, { headers }) {
      gaps.set(service, Math.abs((timeOf(headers.get('date')) ?? Date.now()) - Date.now()));
    },
    checks: () =>
      [...gaps]
        .filter(([, gapMs]) => gapMs > CLOCK_SLACK_MS)
        .map(([service, gapMs]) =>
          warning(
            `This machine's clock is ${Math.round(gapMs / MINUTE_MS)} minutes off ${service}'s. Telling a person's change from the policy's assumes at most ${CLOCK_SLACK_MS / MINUTE_MS}. Set the clock.`,
          ),
        ),
  };
}
