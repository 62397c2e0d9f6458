import { expect, onTestFinished, test } from 'vitest';
import { startChat } from '../../sandbox/chat.ts';
import { issue } from '../../sandbox/coverity/issues.ts';
import { coverityWorld } from '../support/coverity.ts';
import { deploy } from '../support/deploy.ts';
import { violation, withSquore } from '../support/squore.ts';
import { synthesize } from '../support/synthesize.ts';
import { scanCall } from '../support/webhooks.ts';
import { MINUTE, START } from '../support/world.ts';

test('Coverity and Squore work with the roles and secrets of their stack', { timeout: 120_000 }, async () => {
  const triage = { fixBy: '3d', status: 'to-be-fixed', owner: 'dana@example.com' };
  const rules = [{ name: 'all', triage, ticket: true }];
  const world = await withSquore(await coverityWorld({ rules, digest: { slack: 'DIGEST_ALL' } }), {
    application: 'shop',
  });
  const chat = await startChat();
  onTestFinished(() => chat.close());
  world.clock.advance(Date.now() - START - 10 * MINUTE);
  world.coverity.site.addUser('dana@example.com');
  const [defect, kept] = [issue('src/A.java'), violation('src/a.c')];
  world.project.scan([defect]);
  const analysed = world.squore.site.addProject('api');
  analysed.analyse([kept, violation('src/b.c')]);

  const stack = await deploy(await synthesize(world.source));
  const store = (group, values = world.secrets) => stack.secrets.set(stack.output(`${group}SecretArn`), values);
  for (const group of ['Jira', 'Webhooks']) store(group);
  store('Digest', { DIGEST_ALL: `${chat.url}/slack/T0/s3cret` });
  store('Coverity', world.coverity.secrets);

  // Squore's token comes later than the other.
  await expect(stack.fire('sweep')).rejects.toThrow(/^SQUORE_API_TOKEN is not set\. Store it .*SquoreSecret/);
  expect([await stack.drain(), world.tickets.length, world.statusOf(defect)]).toEqual([[], 1, 'to-be-fixed']);
  await stack.advance(1);
  expect(stack.alarmsOn()).toContain('CredentialsRejected');
  store('Squore', world.squore.secrets);
  await stack.fire('poll');
  expect([await stack.drain(), world.tickets.length]).toEqual([[], 3]);
  await stack.fire('digest');
  expect(JSON.stringify(chat.posts[0].body)).toMatch(/3 due soon(?=.*api \(Coverity\))(?=.*api \(Squore\))/);

  world.clock.advance(MINUTE);
  world.project.scan([issue('src/B.java')]);
  analysed.analyse([kept]);
  expect(await stack.call(scanCall({ application: 'shop', project: 'api' }))).toBe(202);
  expect(await stack.drain()).toEqual([]);
  expect(world.tickets.map(({ status }) => status).toSorted()).toEqual(['Done', 'Done', 'To Do', 'To Do']);
  await stack.fire('sweep');
  expect([await stack.drain(), stack.denied]).toEqual([[], []]);
});
