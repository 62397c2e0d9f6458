import { onTestFinished } from 'vitest';
import { startFeeds } from '../../sandbox/feeds.ts';
import { expectFaultsToStrike } from './faults.ts';
import { createWorld, DAY, MINUTE, NO_LIMITS, START } from './world.ts';

export const HOUR = 60 * MINUTE;
export const EXPLOITED = { name: 'exploited', when: { knownExploited: true }, triage: { fixBy: '3d' }, ticket: true };
export const LIKELY = { name: 'likely', when: { minEpss: 0.5 }, triage: { fixBy: '7d' }, ticket: true };
export const DEADLINES = { name: 'deadlines', triage: { fixBy: '90d' } };
export const DISMISS = { dismiss: 'intentional', comment: 'Accepted' };

/** Points a world's `feeds` at a stand-in, so that no test reaches the public ones. */
export async function withFeeds(world) {
  const feeds = await startFeeds();
  onTestFinished(() => feeds.close());
  expectFaultsToStrike(feeds);
  world.settings.feeds = feeds.addresses;
  return Object.assign(world, {
    feeds,
    after(ms, pass = 'sweep', more) {
      world.clock.advance(ms);
      feeds.log.length = 0;
      return world.run(pass, more);
    },
    feedRequests: () => feeds.log.map(({ request }) => request.path),
    /** Whole days from the start of the test to a finding's deadline. */
    daysToFix(issue) {
      const fixBy = world.triageOf(issue)['fix-by'];
      return fixBy && Math.floor((Date.parse(fixBy) - START) / DAY);
    },
    isDismissed: (issue) => world.triageOf(issue)['is-dismissed'] === true,
  });
}

export const feedWorld = async (rules, settings) =>
  withFeeds(await createWorld({ rules, limits: NO_LIMITS, ...settings }));

/** A store that notes each item of the feeds that is read, and each partition of theirs that is touched. */
export function watchingFeeds(store) {
  const seen = { keys: [], calls: 0 };
  const get = (pk, keys) => {
    if (pk.startsWith('feed')) seen.calls++;
    if (pk === 'feedParts') seen.keys.push(...keys);
    return store.get(pk, keys);
  };
  return { seen, store: { ...store, get } };
}
