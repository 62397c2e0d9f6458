import { onTestFinished } from 'vitest';
import { startCoverity } from '../../sandbox/coverity/app.ts';
import { expectFaultsToStrike } from './faults.ts';
import { createWorld } from './world.ts';

/** Our id of a finding, as the manual states it. */
export const idOf = ({ key }) => key.slice(0, 32).toUpperCase();

/** Starts a Coverity beside a world's other services, as `world.coverity`, and names it in the world's policy. */
export async function withCoverity(world, settings = {}, quirks = {}) {
  const coverity = await startCoverity(world.clock);
  onTestFinished(() => coverity.server.close());
  expectFaultsToStrike(coverity.server);
  Object.assign(coverity.site.quirks, quirks);
  Object.assign(world.secrets, coverity.secrets);
  world.settings.coverity = { url: coverity.server.url, ...settings };
  world.servers.push(coverity.server);
  return Object.assign(world, { coverity });
}

/** A world whose only source is a Coverity with the project shop/api. */
export async function coverityWorld({ coverity: settings, quirks, ...policy } = {}) {
  const world = await createWorld({ ...policy, polaris: false });
  const { coverity } = await withCoverity(world, settings, quirks);
  const project = coverity.site.addProject('shop', 'api');
  return Object.assign(world, {
    project,
    statusOf: ({ key }) => project.triage.current(key).status,
    /** How many requests of the last pass went to a path that matches. */
    calls: (pattern = /./) => coverity.server.log.filter(({ request }) => pattern.test(request.path)).length,
  });
}
