import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { readStatus } from '../../cli/commands/status.ts';
import { readOnlyInvocation } from '../../cli/read-only.ts';
import { readGroup, readUsers } from '../../functions/directory/groups.ts';
import { readGroups } from '../../functions/directory/sync.ts';
import { directorySettings } from '../../functions/lib/policy/directory.ts';
import { policySchema } from '../../functions/lib/policy/schema.ts';
import {
  group,
  groupDn,
  HAS_OPENLDAP,
  LEAVERS,
  LIMITED_READER,
  PASSWORD,
  PEOPLE,
  startOpenLdap,
  user,
  userDn,
} from '../support/openldap.ts';
import { createWorld, many, MINUTE, NO_LIMITS } from '../support/world.ts';

const HOUR = 60 * MINUTE;
const UIDS = Array.from({ length: 1200 }, (_, index) => `u${index}`);
const mails = (...uids) => uids.map((uid) => `${uid}@example.com`).toSorted();

function settingsWith(directory) {
  const jira = { url: 'https://jira.example.com', assignee: { group: 'a' } };
  const section = { bindDn: 'a=b', userBase: 'ou=people', groupBase: 'ou=groups', ...directory };
  return directorySettings(policySchema.parse({ imports: true, jira, directory: section, rules: [] }));
}

describe.skipIf(!HAS_OPENLDAP)('OpenLDAP, with 1,200 users behind a size limit of 500', () => {
  let ldap;
  beforeAll(async () => {
    const states = {
      disabled: { userAccountControl: '514' },
      expired: { accountExpires: '132500000000000000' },
      locked: { nsAccountLock: 'TRUE' },
      barred: { pwdAccountLockedTime: '000001010000Z' },
      mailless: { mail: undefined },
      enabled: { userAccountControl: '512', accountExpires: '9223372036854775807' },
      mistyped: { pwdAccountLockedTime: '20260302085900Z', accountExpires: '0' },
    };
    ldap = await startOpenLdap([
      ...UIDS.map((uid) => user(uid)),
      ...Object.entries(states).map(([uid, more]) => user(uid, more)),
      user('moved', { dn: `uid=moved,${LEAVERS}` }),
      user('comma', { dn: `cn=Doe\\, Zoë,${PEOPLE}`, cn: 'Doe, Zoë' }),
      group('everyone', UIDS.map(userDn)),
      group('states', [...Object.keys(states).map(userDn), userDn('deleted'), `uid=moved,${LEAVERS}`]),
      group('outer', [userDn('u1'), groupDn('unique'), `CN=doe\\2C zoë,OU=People,dc=example,dc=com`]),
      {
        dn: groupDn('unique'),
        objectClass: 'groupOfUniqueNames',
        uniqueMember: [`${userDn('u2')}#'01'B`, userDn('u1'), groupDn('outer'), groupDn('posix')],
      },
      { dn: groupDn('posix'), objectClass: 'posixGroup', gidNumber: '1', memberUid: ['u1199', 'u*', 'deleted'] },
      group('R&D (web) *', [userDn('u3')]),
      group('off', [userDn('disabled')]),
    ]);
  });
  afterAll(() => ldap?.close());

  async function worldWith(assignee, directory = {}) {
    const world = await createWorld({
      rules: [{ name: 'all', ticket: { assignee } }],
      limits: NO_LIMITS,
      directory: { ...ldap.section, ...directory },
    });
    world.secrets.LDAP_PASSWORD = PASSWORD;
    for (const uid of UIDS.slice(0, 20)) world.site.addUser(uid, { email: `${uid}@example.com` });
    return Object.assign(world, {
      members: async () => (await world.ledger.groups.list())[0].value.members,
      assignees: () => world.tickets.map(({ fields }) => fields.assignee),
      status: () => readStatus(world.ledger, undefined),
    });
  }

  async function read(name, directory, password = PASSWORD) {
    const world = await worldWith({ group: name }, directory);
    world.secrets.LDAP_PASSWORD = password;
    const invocation = readOnlyInvocation(world.options());
    return (await readGroups(invocation, directorySettings(invocation.runtime.policy), [name])).get(name);
  }

  /** A port in front of the server, which passes on so many bytes of each connection's answers. */
  async function relay() {
    const front = { connections: 0, maxBytes: Infinity };
    const server = createServer((socket) => {
      front.connections++;
      const upstream = connect(new URL(ldap.url).port, '127.0.0.1');
      let bytes = 0;
      upstream.on('data', (data) => ((bytes += data.length) > front.maxBytes ? socket.destroy() : socket.write(data)));
      for (const end of [socket, upstream]) end.on('error', () => end.destroy());
      socket.on('close', () => upstream.destroy()).pipe(upstream);
    });
    await once(server.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => void server.close());
    return Object.assign(front, { url: `ldap://127.0.0.1:${server.address().port}` });
  }

  test.each([
    ['all of a large group', 'everyone', mails(...UIDS)],
    ['nested groups of three kinds, in a cycle', 'OUTER', mails('u1', 'u2', 'u1199', 'comma')],
    ['nobody who is disabled, expired, deleted or moved away', 'states', mails('enabled', 'mistyped')],
    ['a group whose name means something in a filter', 'R&D (web) *', mails('u3')],
    ['a group whose members are all disabled', 'off', []],
  ])('gives %s', async (_, name, members) => {
    expect(await read(name)).toEqual({ members });
  });

  test('takes the filters and attributes of the policy', async () => {
    expect(await read('outer', { userFilter: '!(uid=u1)', userAttribute: 'UID' })).toEqual({
      members: ['comma', 'u1199', 'u2'],
    });
  });

  test.each(['every*', 'x)(cn=everyone'])('has no group %s', async (name) => {
    expect((await read(name)).failure).toContain('no group of this name');
  });

  test.each([
    ['a limit that ends a paged search', { bindDn: LIMITED_READER }, PASSWORD, /cut the answer off/],
    ['an empty password, though the server would take it', {}, '', /LDAP_PASSWORD is not set/],
    ['a wrong password', {}, 'wrong', /rejected LDAP_PASSWORD/],
    ['a base that does not exist', { userBase: `ou=none,${PEOPLE}` }, PASSWORD, /Check directory.userBase/],
    ['a filter that passes nobody', { userFilter: '(uid=none)' }, PASSWORD, /shows no user/],
    ['a filter that is none', { userFilter: '((' }, PASSWORD, /the filters/],
    ['a server without StartTLS', { startTls: true }, PASSWORD, /^StartTLS at .* failed/],
  ])('is a failure with %s', async (_, directory, password, message) => {
    expect((await read('everyone', directory, password)).message).toMatch(message);
  });

  test('spreads tickets over the members whom Jira can assign, and gives a leaver no more', async () => {
    await ldap.add(group('team', UIDS.slice(10, 15).map(userDn)));
    const world = await worldWith([{ group: 'off' }, { group: 'team' }]);
    world.site.profiles.get('u13').isInactive = true;
    world.site.profiles.get('u14').notAssignableIn = ['SEC'];
    world.project.scan('SAST', many(45));
    await world.run();
    const first = world.assignees();
    expect(new Set(first)).toEqual(new Set(['u10', 'u11', 'u12']));
    expect(world.jira.log.filter(({ request }) => request.path.includes('/user/'))).toHaveLength(10);

    await ldap.admin.del(userDn('u10'));
    onTestFinished(() => ldap.add(user('u10')));
    world.clock.advance(HOUR);
    world.project.scan('SAST', many(75));
    await world.run('poll');
    expect(world.assignees().slice(0, 45)).toEqual(first);
    expect(new Set(world.assignees().slice(45))).toEqual(new Set(['u11', 'u12']));
  });

  test('is read only when a sync is due, and a sync that is cut off keeps the last result until status calls it stale', async () => {
    const front = await relay();
    const world = await worldWith({ group: 'R&D (web) *' }, { url: front.url });
    for (const minutes of [0, 59]) {
      world.clock.advance(minutes * MINUTE);
      await world.run('poll');
    }
    expect(front.connections).toBe(1);

    front.maxBytes = 50_000;
    world.clock.advance(MINUTE);
    world.project.scan('SAST', many(1));
    const kept = expect.stringContaining('keeps its members of 2026-03-02T09:00Z. A search of');
    expect([(await world.run('poll')).warnings, world.assignees()]).toEqual([[kept], ['u3']]);
    expect(await world.status()).toMatchObject({ warnings: [kept], problems: [] });
    world.clock.advance(2 * HOUR);
    await world.run('poll');
    expect(await world.status()).toMatchObject({ warnings: [], problems: [kept] });

    front.maxBytes = Infinity;
    await world.run('poll');
    expect(await world.status()).toMatchObject({ warnings: [], problems: [] });
  });

  test('keeps the last result of a group that has become empty, or is gone', async () => {
    await ldap.add(group('shrinking', [userDn('u5')]));
    const world = await worldWith({ group: 'shrinking' });
    await world.run();
    for (const change of [
      () => ldap.set(groupDn('shrinking'), 'member', ['']),
      () => ldap.admin.del(groupDn('shrinking')),
    ]) {
      await change();
      world.clock.advance(HOUR);
      expect([(await world.run()).warnings.length, await world.members()]).toEqual([1, mails('u5')]);
    }
    Object.assign(world.settings, { rules: [], directory: undefined });
    await world.run();
    expect(await world.status()).toMatchObject({ warnings: [], problems: [] });
  });

  test('holds tickets until it has answered once, and then passes over a group that it does not have', async () => {
    const world = await worldWith([{ group: 'misspelt' }, 'u7']);
    world.secrets.LDAP_PASSWORD = 'wrong';
    world.project.scan('SAST', many(2));
    expect((await world.attempt()).problems).toEqual([
      expect.stringMatching(/not been synced.*rejected LDAP_PASSWORD/),
    ]);
    expect(world.tickets).toEqual([]);
    world.secrets.LDAP_PASSWORD = PASSWORD;
    await world.run('sweep');
    expect([world.assignees(), (await world.status()).problems]).toEqual([
      ['u7', 'u7'],
      [expect.stringContaining('no group of this name')],
    ]);
  });
});

test.each([
  ['ldap://ldap.example.com', true],
  ['ldap://127.0.0.1.example.com', true],
  ['ldaps://ldap.example.com', false],
  ['ldap://localhost:389', false],
])('StartTLS for %s is %s', (url, startTls) => {
  expect(settingsWith({ url }).startTls).toBe(startTls);
});

describe('a stand-in for Active Directory', () => {
  const dns = Array.from({ length: 3200 }, (_, index) => `CN=u${index},ou=people`);
  const entryOf = (dn) => ({ dn, values: new Map([['mail', [dn]]]) });

  /** It gives 1,500 values at a time, up to `given`, and lists only the first `listed` users. */
  async function readFrom({ given = Infinity, listed = Infinity }) {
    const part = (from) => {
      const name = `member;range=${from}-${from + 1500 < dns.length ? from + 1499 : '*'}`;
      return { dn: 'CN=a,ou=groups', values: new Map(from < given ? [[name, dns.slice(from, from + 1500)]] : []) };
    };
    const directory = {
      search: async (base) => (base === 'ou=groups' ? [part(0)] : dns.slice(0, listed).map(entryOf)),
      read: async (dn, _, [attribute]) =>
        dn === 'CN=a,ou=groups' ? part(Number(/^member;range=(\d+)-\*$/.exec(attribute)[1])) : entryOf(dn),
    };
    const settings = settingsWith({ url: 'ldaps://ad.example.com' });
    return readGroup(directory, settings, await readUsers(directory, settings, 0), 'a');
  }

  test.each([{}, { listed: 200 }])('gives every member of a ranged attribute (%j)', async (options) => {
    expect(await readFrom(options)).toEqual({ members: dns.toSorted() });
  });

  test('fails if the ranges break off', async () => {
    await expect(readFrom({ given: 3000 })).rejects.toThrow('broke off after 3000');
  });
});
