import { readFileSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { FUNCTION_NAMES } from '../../functions/lib/runtime/aws/topology.ts';
import { deploy } from '../support/deploy.ts';
import { group, HAS_OPENLDAP, PASSWORD, startOpenLdap, user, userDn } from '../support/openldap.ts';
import { synthesize } from '../support/synthesize.ts';
import { createWorld, many, START } from '../support/world.ts';

test("the LDAP client is in the directory's bundle alone", () => {
  // The identifier of the control for paged searches, which minifying leaves as it is.
  const hasClient = (name) =>
    readFileSync(`dist/functions/${name}/index.mjs`, 'utf8').includes('1.2.840.113556.1.4.319');
  expect(FUNCTION_NAMES.filter(hasClient)).toEqual(['directory']);
});

test.skipIf(!HAS_OPENLDAP)(
  'a stack syncs a group and finds people with its own roles, and a failed sync raises alarms',
  { timeout: 120_000 },
  async () => {
    const ldap = await startOpenLdap([user('dana'), group('leads', [userDn('dana')])]);
    onTestFinished(() => ldap.close());
    const world = await createWorld({
      directory: ldap.section,
      rules: [{ name: 'all', triage: { owner: 'dana@example.com' }, ticket: { assignee: { group: 'leads' } } }],
    });
    world.clock.advance(Date.now() - START);
    world.site.addUser('id-dana', { email: 'dana@example.com' });
    const owner = world.tenant.addUser('dana@example.com');
    const [issue] = many(1);
    world.project.scan('SAST', [issue]);
    const stack = await deploy(await synthesize(world.source));
    for (const name of ['Polaris', 'Jira']) stack.secrets.set(stack.output(`${name}SecretArn`), world.secrets);
    stack.secrets.set(stack.output('DirectorySecretArn'), { LDAP_PASSWORD: PASSWORD });

    // The pass comes before the first sync, so its ticket waits.
    await stack.fire('poll');
    expect([await stack.drain(), world.tickets, world.triageOf(issue).owner]).toEqual([[], [], owner]);
    await stack.fire('directory');
    await stack.advance(6);
    expect([await stack.drain(), world.tickets.map(({ fields }) => fields.assignee)]).toEqual([[], ['id-dana']]);
    expect([stack.denied, stack.alarmsOn()]).toEqual([[], []]);

    stack.secrets.set(stack.output('DirectorySecretArn'), { LDAP_PASSWORD: 'wrong' });
    await stack.advance(60);
    await expect(stack.fire('directory')).rejects.toThrow('rejected LDAP_PASSWORD');
    await stack.advance(1);
    expect(stack.alarmsOn()).toEqual(expect.arrayContaining(['CredentialsRejected', 'FunctionErrors']));
  },
);
