import { onTestFinished } from 'vitest';
import { startSquore } from '../../sandbox/squore/squore.ts';
import { expectFaultsToStrike } from './faults.ts';
import { EACH_FINDING } from './imports.ts';
import { createWorld, MINUTE, NO_LIMITS } from './world.ts';

export { violation } from '../../sandbox/squore/site.ts';

/**
 * Adds an empty Squore to any world, as `world.squore` with its `server` and `site`. `settings` amend the policy's
 * section. After each pass, the server's log holds that pass's requests alone.
 */
export async function withSquore(world, settings = {}) {
  const squore = await startSquore(world.clock);
  onTestFinished(() => squore.server.close());
  expectFaultsToStrike(squore.server);
  Object.assign(world.secrets, squore.secrets);
  world.settings.squore = { url: squore.server.url, ...settings };
  world.servers.push(squore.server);
  return Object.assign(world, { squore });
}

/** A world with Squore alone, which has the project `ecu`. Each new finding gets a ticket. */
export async function squoreWorld({ quirks, squore, ...settings } = {}) {
  const world = await createWorld({ polaris: false, rules: [EACH_FINDING], limits: NO_LIMITS, ...settings });
  const { site, server } = (await withSquore(world, squore)).squore;
  Object.assign(site.quirks, quirks);
  const ecu = site.addProject('ecu');
  return Object.assign(world, {
    ecu,
    /** An analysis, and a poll. */
    analysed(violations, options, pass = 'poll') {
      world.clock.advance(MINUTE);
      ecu.analyse(violations, options);
      return world.run(pass);
    },
    statuses: () => world.tickets.map(({ status }) => status),
    squoreRequests: () => server.log.map(({ request }) => `${request.path}?${decodeURIComponent(request.query)}`),
  });
}
