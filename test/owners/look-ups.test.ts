import { describe, expect, test } from 'vitest';
import { previewUndo } from '../../cli/commands/undo.ts';
import { parsePolicy } from '../../functions/lib/policy/load.ts';
import { inPickOrder } from '../../functions/lib/policy/people.ts';
import { groupBy } from '../../functions/lib/util/lists.ts';
import { sast } from '../../sandbox/polaris/issues.ts';
import { createWorld, DAY, many, MINUTE, NO_LIMITS } from '../support/world.ts';

const userCalls = ({ log }) => log.filter(({ request }) => /\/users?\b/.test(request.path));
const assignees = (world) => world.tickets.map(({ fields }) => fields.assignee);

async function worldOn(deployment, assignee, count = 1) {
  const rules = [{ name: 'all', ticket: true }];
  const world = await createWorld({ rules, limits: NO_LIMITS, jira: { deployment, assignee } });
  world.site.addUser('id-longer', { email: 'dana@example.com.au' });
  world.site.addUser('id-dana', { email: 'Dana@example.com' });
  world.site.addUser('id-lee', { email: 'lee@example.com' });
  const found = [];
  /** A scan that has some more findings. */
  world.find = (more) => {
    found.push(...many(more, {}, `src${found.length}`));
    world.project.scan('SAST', [...found]);
  };
  world.find(count);
  return world;
}

describe.each(['cloud', 'datacenter'])('an assignee on %s', (deployment) => {
  const worldWith = (...what) => worldOn(deployment, ...what);

  test('that is one id or user name costs no look-up', async () => {
    const world = await worldWith('id-lee');
    await world.run();
    expect([assignees(world), userCalls(world.jira)]).toEqual([['id-lee'], []]);
  });

  test('is found by the exact address, once for all tickets and passes', async () => {
    const world = await worldWith('dana@example.com', 12);
    world.site.quirks.assignableByEmail = false;
    await world.run();
    expect(assignees(world)).toEqual(Array(12).fill('id-dana'));
    expect(userCalls(world.jira)).toHaveLength(deployment === 'cloud' ? 2 : 3);
    world.find(1);
    await world.run();
    expect([assignees(world).at(-1), userCalls(world.jira)]).toEqual(['id-dana', []]);
  });

  test('is the first of a list who can be assigned', async () => {
    const world = await worldWith([
      'gone',
      'lee@example.co',
      'off@example.com',
      'other@example.com',
      'id-lee',
      'id-dana',
    ]);
    world.site.addUser('id-off', { email: 'off@example.com', isInactive: true });
    world.site.addUser('id-other', { email: 'other@example.com', notAssignableIn: ['SEC'] });
    expect([(await world.run()).warnings, assignees(world)]).toEqual([[], ['id-lee']]);
  });

  test('whom nobody is leaves tickets unassigned, with one warning, and they stay so', async () => {
    const world = await worldWith('new@example.com', 5);
    await world.run();
    expect(world.events.filter(({ type }) => type === 'warning')).toMatchObject([
      { message: expect.stringMatching(/left unassigned.*new@example.com/) },
    ]);
    world.find(1);
    await world.run();
    expect(userCalls(world.jira)).toEqual([]);
    world.site.addUser('id-new', { email: 'new@example.com' });
    world.clock.advance(DAY);
    world.find(1);
    await world.run();
    expect(assignees(world)).toEqual([...Array(6).fill(undefined), 'id-new']);
  });

  test.each([500, 403])(
    'whose look-up gets a %i holds up only their own tickets, and is not passed over',
    async (status) => {
      const world = await worldWith(['dana@example.com', 'id-lee'], 20);
      world.settings.routes = [{ when: { path: 'other/**' }, assignee: ['id-lee'] }];
      world.project.scan('SAST', [...many(20), sast('other/A.java')]);
      world.jira.faults.push({ match: /user\/.*dana/, answer: { status }, times: Infinity });
      expect((await world.attempt()).problems).toEqual([expect.stringContaining(String(status))]);
      expect(assignees(world)).toEqual(['id-lee']);
      expect(userCalls(world.jira).length).toBeLessThanOrEqual(4);
      world.jira.faults.length = 0;
      await world.run('sweep');
      expect(assignees(world).slice(1)).toEqual(Array(20).fill('id-dana'));
    },
  );

  test('who has left since the look-up is passed over, and keeps the earlier ticket', async () => {
    const world = await worldWith(['dana@example.com', 'lee@example.com']);
    await world.run();
    world.site.profiles.get('id-dana').isInactive = true;
    world.find(2);
    await world.run();
    expect([assignees(world), await world.furtherWrites()]).toEqual([['id-dana', 'id-lee', 'id-lee'], []]);
  });

  test('is not taken for nobody while the project is hidden from the token', async () => {
    const world = await worldWith(['id-lee']);
    world.settings.rules = [{ name: 'all', ticket: { project: 'NEW' } }];
    expect((await world.attempt()).problems).toHaveLength(1);
    world.site.addProject('NEW');
    await world.run('sweep');
    expect(assignees(world)).toEqual(['id-lee']);
  });
});

test.each([false, true])(
  'on Data Center an address is first a user of that very name (look-ups refused: %s)',
  async (isRefused) => {
    const world = await worldOn('datacenter', 'dana@example.com');
    world.site.addUser('dana@example.com', { email: 'someone@example.com' });
    if (isRefused) world.jira.faults.push({ match: /user\//, answer: { status: 403 }, times: Infinity });
    await world.run();
    expect(assignees(world)).toEqual(['dana@example.com']);
  },
);

test('on Cloud a lone address whose look-up is refused costs no ticket', async () => {
  const world = await worldOn('cloud', 'dana@example.com');
  world.jira.faults.push({ match: /user\//, answer: { status: 403 }, times: Infinity });
  expect((await world.run()).warnings).toEqual([expect.stringMatching(/cannot be looked up.*left unassigned/)]);
  expect(assignees(world)).toEqual([undefined]);
});

test.each([
  ['is the only result', 'lee@example.com', {}, 'id-lee'],
  ['is the only result for a token that cannot browse users', 'lee@example.com', { browsesUsers: false }, 'id-lee'],
  ['is one of two results', 'dana@example.com', {}, undefined],
])('a Cloud user whose address is hidden, and who %s', async (_, address, quirks, expected) => {
  const world = await worldOn('cloud', address);
  for (const profile of world.site.profiles.values()) profile.hidesEmail = true;
  Object.assign(world.site.quirks, quirks);
  await world.run();
  expect(assignees(world)).toEqual([expected]);
});

describe('an owner', () => {
  const ruleFor = (owner, more = {}) => ({ name: owner, when: { delta: 'new' }, triage: { owner, ...more } });
  const issues = many(3);
  const owners = (world) => issues.map((issue) => world.triageOf(issue).owner);

  test.each(['works', 'refused', 'ignored', 'matches-nothing'])(
    'is found by address if the filter %s',
    async (emailFilter) => {
      const world = await createWorld({ rules: [ruleFor('dana@example.com'), ruleFor('LEE@example.com')] });
      world.tenant.quirks.emailFilter = emailFilter;
      for (let index = 0; index < 120; index++) world.tenant.addUser(`dana@example.com.${index}`);
      world.tenant.addUser('dana@example.com', { enabled: false });
      const lee = world.tenant.addUser('Lee@Example.com');
      world.project.scan('SAST', issues);
      expect((await world.run()).warnings).toEqual([expect.stringContaining('no enabled user dana@example.com')]);
      expect([owners(world), await world.furtherWrites()]).toEqual([[lee, lee, lee], []]);
    },
  );

  test('costs one call for all projects, and undo knows that the rule still wants it', async () => {
    const world = await createWorld({ rules: [{ name: 'own', triage: { owner: 'lee@example.com' } }] });
    const lee = world.tenant.addUser('lee@example.com');
    for (const project of [world.project, world.tenant.addProject('shop', 'web')]) project.scan('SAST', issues);
    await world.run();
    expect([owners(world), userCalls(world.polaris).length]).toEqual([[lee, lee, lee], 1]);
    expect(await previewUndo(world.options(), 'own')).toMatchObject({ changes: [], stillWanted: 6 });
  });

  test('whom nobody is leaves the project quiet, and is asked for again by the daily full read', async () => {
    const world = await createWorld({ rules: [{ name: 'own', triage: { owner: 'lee@example.com', fixBy: '1d' } }] });
    world.project.scan('SAST', issues);
    expect((await world.run()).waiting).toEqual([]);
    await world.run('sweep');
    const before = await world.ledger.progress.get(world.project.id);
    world.clock.advance(60 * MINUTE);
    expect((await world.run('sweep')).warnings).toEqual([]);
    expect([userCalls(world.polaris), await world.ledger.progress.get(world.project.id)]).toEqual([[], before]);
    const lee = world.tenant.addUser('lee@example.com');
    world.clock.advance(DAY);
    await world.run('sweep');
    expect(owners(world)).toEqual([lee, lee, lee]);
  });

  test('whose look-up fails waits, holds up nothing else, and does not yield to a later rule', async () => {
    const world = await createWorld({
      rules: [
        { ...ruleFor('lee@example.com', { fixBy: '30d' }), ticket: true },
        ruleFor('7bcceca3-fa5a-46c9-867c-a1bd8e266107'),
      ],
    });
    const lee = world.tenant.addUser('lee@example.com');
    world.tenant.quirks.listsUsers = false;
    world.project.scan('SAST', issues);
    const outcome = await world.attempt();
    expect(outcome.problems).toEqual([expect.stringMatching(/lee@example.com cannot be looked up.*403/)]);
    expect([outcome.triaged.owner, outcome.triaged.fixBy, world.tickets.length]).toEqual([undefined, 3, 3]);
    world.tenant.quirks.listsUsers = true;
    await world.run('sweep');
    expect(owners(world)).toEqual([lee, lee, lee]);
  });
});

test('picks are even, and a member who joins takes only their own share', () => {
  const members = Array.from({ length: 9 }, (_, index) => `user${index}@example.com`);
  const picks = (some) => Array.from({ length: 2700 }, (_, ticket) => inPickOrder(some, `ticket ${ticket}`)[0]);
  const [before, after] = [picks(members), picks(['new@example.com', ...members.toReversed()])];
  const counts = [...groupBy(before, (member) => member).values()].map(({ length }) => length);
  expect(counts.map((count) => Math.abs(count - 300) < 50)).toEqual(Array(9).fill(true));
  expect(new Set(after.filter((member, index) => member !== before[index]))).toEqual(new Set(['new@example.com']));
});

describe('the policy', () => {
  const parse = (more, assignee = 'dana') =>
    parsePolicy(
      `polaris: { url: https://a.example.com }\njira: { url: https://b.example.com, project: SEC, assignee: ${assignee} }\n${more}`,
      'p.yaml',
    ).policy;
  const directory = (keys) => `rules: []\ndirectory: { bindDn: a=b, userBase: a=b, groupBase: a=b, ${keys} }`;

  test('keeps the form of a single assignee and of an owner, on which its hash depends', () => {
    const policy = parse('rules: [{ name: a, triage: { owner: 7BCCECA3-fa5a-46c9-867c-a1bd8e266107 } }]', '1234');
    expect([policy.jira.assignee, policy.rules[0].triage.owner, 'directory' in policy]).toEqual([
      '1234',
      '7bcceca3-fa5a-46c9-867c-a1bd8e266107',
      false,
    ]);
  });

  test.each([
    ['rules: []', '{ group: leads }', /:2: jira.assignee names a group, which needs a "directory" section/],
    ['rules: []', '[a, { gruop: leads }]', /Did you mean "group"/],
    ['rules: []', '[]', /jira.assignee is empty/],
    ['rules: [{ name: a, triage: { owner: dana } }]', 'a', /must be an e-mail address or a Polaris user id/],
    [directory('url: https://a.example.com'), 'a', /directory.url must be ldaps/],
    [directory('url: "ldaps://me:pw@a.example.com"'), 'a', /directory.url must be ldaps/],
    [directory('url: ldap://a.example.com, startTls: false'), 'a', /can be off only on loopback/],
    [directory('url: ldaps://a.example.com, password: x'), 'a', /LDAP_PASSWORD/],
    [directory('url: ldaps://a.example.com, groupAttribute: "cn=*)(x"'), 'a', /must be the name of an attribute/],
  ])('refuses %s with the assignee %s', (more, assignee, message) => {
    expect(() => parse(more, assignee)).toThrow(message);
  });
});
