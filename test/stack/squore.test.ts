import { expect, test } from 'vitest';
import { deploy } from '../support/deploy.ts';
import { squoreWorld, violation } from '../support/squore.ts';
import { synthesize } from '../support/synthesize.ts';
import { MINUTE, START } from '../support/world.ts';

test('Squore works with the roles of a stack that uses it', { timeout: 120_000 }, async () => {
  const world = await squoreWorld({ squore: { alwaysRun: '*' } });
  world.clock.advance(Date.now() - START - 60 * MINUTE);
  const stack = await deploy(await synthesize(world.source));
  for (const group of ['Squore', 'Jira']) stack.secrets.set(stack.output(`${group}SecretArn`), world.secrets);
  for (const [violations, status] of [
    [[violation('src/brake.c')], 'To Do'],
    [[], 'Done'],
  ]) {
    world.ecu.analyse(violations);
    await stack.fire('poll');
    expect([await stack.drain(), world.statuses(), stack.denied]).toEqual([[], [status], []]);
  }
});
