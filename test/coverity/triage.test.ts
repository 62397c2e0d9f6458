import { describe, expect, test } from 'vitest';
import { localRuntime } from '../../cli/local/host.ts';
import { previewUndo, queueUndo } from '../../cli/commands/undo.ts';
import { connectSources } from '../../functions/lib/runtime/sources.ts';
import { issue } from '../../sandbox/coverity/issues.ts';
import { PERSON, TOKEN_USER } from '../../sandbox/coverity/triage-log.ts';
import { coverityWorld, idOf } from '../support/coverity.ts';
import { DAY, DISMISS_TESTS, MINUTE, TICKET_NEW } from '../support/world.ts';

const testCode = (count) => Array.from({ length: count }, (_, index) => issue(`src/test/T${index}.java`));
const ownWrites = ({ project }, { key }) =>
  project.triage.history(key).flatMap(({ author, values }) => (author === TOKEN_USER ? [values] : []));
const MARK = { name: 'mark', triage: { status: 'to-be-fixed' } };
const WRITE = /^POST .*triage-issues/;

test.each(['application/vnd.api+json', 'application/json'])(
  'one write dismisses many, on a site that takes %s',
  async (bodyType) => {
    const world = await coverityWorld({ rules: [DISMISS_TESTS], quirks: { bodyType, noHistory: '404' } });
    const issues = testCode(40);
    world.project.scan(issues);
    await world.run();
    const taken = world.coverity.server.log.filter(({ reply }) => reply.status === 201);
    expect([new Set(issues.map(world.statusOf)), taken.length, world.calls(/history/)]).toEqual([
      new Set(['dismissed-intentional']),
      1,
      2 * 25,
    ]);
    expect(await world.furtherWrites()).toEqual([]);
  },
);

test('a write that is too large is halved, and one that is made in part is neither repeated nor forgotten', async () => {
  const world = await coverityWorld({ rules: [DISMISS_TESTS], quirks: { maxKeysPerWrite: 4 } });
  const issues = testCode(7);
  world.project.scan(issues);
  world.project.failsToTriage.set(issues[5].key, 201);
  const problems = [];
  for (const pass of ['full', 'sweep', 'sweep']) {
    problems.push(...(await world.attempt(pass)).problems);
    world.clock.advance(10 * MINUTE);
  }
  expect(issues.map((one) => ownWrites(world, one).length)).toEqual([1, 1, 1, 1, 1, 0, 1]);
  expect(problems.join()).toContain(idOf(issues[5]));
});

describe('a person', () => {
  test('who changed a status after the pass read it is not overruled', async () => {
    const world = await coverityWorld({ rules: [DISMISS_TESTS], coverity: { historyChecks: 1 } });
    const issues = testCode(3);
    world.project.scan(issues);
    const before = () => world.project.triage.set(issues[2].key, { DISMISS: 'TO_BE_FIXED' });
    world.coverity.server.faults.push({ match: /history/, before });
    await world.run();
    expect(issues.map(world.statusOf)).toEqual(['dismissed-intentional', 'dismissed-intentional', 'to-be-fixed']);
  });

  test('who set a status and took it back is not overruled, and has all histories read', async () => {
    const world = await coverityWorld({ rules: [DISMISS_TESTS], coverity: { historyChecks: 2 } });
    const issues = testCode(4);
    world.project.scan(issues);
    for (const DISMISS of ['TO_BE_FIXED', 'NOT_DISMISSED']) {
      for (const { key } of issues.slice(2)) world.project.triage.set(key, { DISMISS });
      world.clock.advance(DAY);
    }
    const { warnings } = await world.run();
    expect([issues.map((one) => ownWrites(world, one).length), warnings]).toEqual([
      [1, 1, 0, 0],
      [expect.stringContaining(idOf(issues[2]))],
    ]);
    expect([await world.furtherWrites(), world.calls(/history/)]).toEqual([[], 0]);
  });

  test('is not overruled by a second try of the same decision either', async () => {
    const world = await coverityWorld({ rules: [DISMISS_TESTS] });
    const [one] = testCode(1);
    world.project.scan([one]);
    for (const DISMISS of ['TO_BE_FIXED', 'NOT_DISMISSED']) world.project.triage.set(one.key, { DISMISS });
    await world.run();
    const project = (await world.ledger.projects.list())[0].value;
    const [source] = connectSources(localRuntime(world.options(), {})).all;
    const change = { kind: 'dismiss', reason: 'intentional', comment: 'Again.', from: 'not-triaged' };
    await source.applyChange({ project, warn() {}, checkTime() {} }, { change, ids: [idOf(one)] }, new Map());
    expect(ownWrites(world, one)).toEqual([]);
  });

  describe('whose change lands between the last read and the write', () => {
    async function collision(settings, overwritten, prepare = () => {}) {
      const world = await coverityWorld({ rules: [MARK], ...settings });
      const issues = testCode(4);
      world.project.scan(issues);
      prepare(world, issues);
      const before = () => {
        for (const at of overwritten) world.project.triage.set(issues[at].key, { DISMISS: 'DISMISSED_FALSE_POSITIVE' });
      };
      world.coverity.server.faults.push({ match: WRITE, before });
      const { problems } = await world.attempt();
      return { world, issues, problems, statuses: issues.map(world.statusOf) };
    }
    const [theirs, ours] = ['dismissed-false-positive', 'to-be-fixed'];

    test('gets it back, also beyond the checked histories, and that is reported', async () => {
      const { world, issues, problems, statuses } = await collision({ coverity: { historyChecks: 1 } }, [0, 3]);
      expect([statuses, problems]).toEqual([
        [theirs, ours, ours, theirs],
        [
          expect.stringMatching(
            new RegExp(`2 findings .*${idOf(issues[3])}.* dismissed as false-positive. It has been put back`),
          ),
        ],
      ]);
      world.clock.advance(DAY);
      expect(await world.furtherWrites()).toEqual([]);
    });

    test('gets it back where the history lags', async () => {
      expect((await collision({ quirks: { historyLagMs: 700 } }, [1])).statuses).toEqual([ours, theirs, ours, ours]);
    });

    test('gets it back after a write that is made in part', async () => {
      const { statuses } = await collision({}, [1], ({ project }, issues) =>
        project.failsToTriage.set(issues[3].key, 201),
      );
      expect(statuses).toEqual([ours, theirs, ours, 'not-triaged']);
    });

    test('is told if it now waits for an approver', async () => {
      const { statuses, problems } = await collision({}, [1], ({ project }) => (project.triage.needsApproval = true));
      expect([statuses[1], problems]).toEqual([
        'dismiss-requested',
        [expect.stringContaining('waits for an approver')],
      ]);
    });
  });

  test('is told to set an overwritten change again if it cannot be put back', async () => {
    const world = await coverityWorld({ rules: [DISMISS_TESTS] });
    const [one] = testCode(1);
    world.project.scan([one]);
    world.coverity.server.faults.push(
      { match: WRITE, before: () => world.project.triage.set(one.key, { DISMISS: 'TO_BE_FIXED' }) },
      { match: WRITE, answer: { status: 403, body: {} } },
    );
    expect((await world.attempt()).problems).toEqual([expect.stringContaining('Set it again in Coverity')]);
  });

  test('who reverses a dismissal is not overruled, with or without the ledger', async () => {
    const world = await coverityWorld({ rules: [DISMISS_TESTS], quirks: { dismissedAreClosed: false } });
    const [one] = testCode(1);
    world.project.scan([one]);
    await world.run();
    world.clock.advance(DAY);
    world.project.triage.set(one.key, { DISMISS: 'NOT_DISMISSED' });
    const writes = await world.furtherWrites();
    await world.loseLedger();
    expect([...writes, ...(await world.furtherWrites())]).toEqual([]);
  });
});

test('a dismissal that the lists do not show yet is not taken for reversed', async () => {
  const world = await coverityWorld({
    rules: [DISMISS_TESTS, { name: 'all', ticket: true }],
    quirks: { listLagMs: MINUTE },
  });
  world.project.scan(testCode(1));
  await world.run();
  expect([await world.furtherWrites(), world.tickets]).toEqual([[], []]);
});

test('a dismissal whose answer is lost is not sent again, and still expires', async () => {
  const rule = { ...DISMISS_TESTS, triage: { ...DISMISS_TESTS.triage, expires: '10d' } };
  const world = await coverityWorld({ rules: [rule] });
  const [one] = testCode(1);
  world.project.scan([one]);
  world.coverity.server.faults.push({ match: WRITE, answer: 'drop', afterEffect: true });
  await world.attempt();
  for (const ms of [10 * MINUTE, 11 * DAY, 60 * MINUTE]) {
    world.clock.advance(ms);
    await world.run('sweep');
  }
  expect(ownWrites(world, one).map(({ DISMISS }) => DISMISS)).toEqual(['DISMISSED_INTENTIONAL', 'NOT_DISMISSED']);
});

describe.each([
  { answerNamesApproval: true, approvalRepeatsStatus: true },
  { answerNamesApproval: false, approvalRepeatsStatus: false },
])('under approval, where %j', (quirks) => {
  async function requested() {
    const world = await coverityWorld({ rules: [DISMISS_TESTS, TICKET_NEW], quirks });
    const [one] = testCode(1);
    world.project.triage.needsApproval = true;
    world.project.scan([one]);
    await world.run();
    world.clock.advance(DAY);
    return { world, one };
  }

  test('a dismissal is asked for once, and the finding gets no ticket while it waits or once it is approved', async () => {
    const { world, one } = await requested();
    const triaged = world.events.filter(({ type }) => type === 'triaged');
    expect([world.statusOf(one), triaged, await world.furtherWrites()]).toMatchObject([
      'dismiss-requested',
      [{ pending: true }],
      [],
    ]);
    world.project.triage.answerAll('USER_APPROVED');
    expect([world.statusOf(one), await world.furtherWrites()]).toEqual(['dismissed-intentional', []]);
  });

  test('a rejected dismissal is not asked for again, and the next rule applies', async () => {
    const { world, one } = await requested();
    world.project.triage.answerAll('USER_REJECTED');
    await world.run();
    expect([world.tickets.length, ownWrites(world, one).filter(({ DISMISS }) => DISMISS).length]).toEqual([1, 1]);
    expect([await world.furtherWrites(), world.calls(/history/)]).toEqual([[], 0]);
  });

  test('an approved dismissal can be undone', async () => {
    const { world, one } = await requested();
    world.project.triage.answerAll('USER_APPROVED');
    world.clock.advance(DAY);
    await undo(world, 'test-code');
    expect(world.statusOf(one)).toBe('not-triaged');
  });
});

test("no status is sent while a person's request for a dismissal waits", async () => {
  const world = await coverityWorld({ rules: [MARK] });
  const [one] = testCode(1);
  world.project.scan([one]);
  world.project.triage.set(one.key, { DISMISS: 'DISMISSED_OTHER' }, PERSON).approval = 'REQUESTED';
  expect(await world.furtherWrites()).toEqual([]);
});

describe('owners', () => {
  const OWN = { name: 'own', triage: { owner: 'Dana@example.com', comment: 'Yours.' } };

  async function owned(quirks) {
    const world = await coverityWorld({ rules: [OWN], quirks, coverity: { historyChecks: 1 } });
    const { site } = world.coverity;
    const [, dana, lee] = ['old.dana@example.com', 'dana@example.com', 'lee@example.com'].map((email) =>
      site.addUser(email),
    );
    const issues = testCode(3);
    world.project.scan([]);
    await world.run();
    world.project.scan(issues);
    world.project.triage.set(issues[2].key, { OWNER: lee.id });
    await world.run('poll');
    world.clock.advance(DAY);
    return { world, dana, lee, owners: () => issues.map(({ key }) => world.project.triage.current(key).owner) };
  }

  test.each([true, false])(
    'are set by address, where there is none (unassigned issues are counted: %s)',
    async (countsUnassigned) => {
      const { world, dana, lee, owners } = await owned({ countsUnassigned });
      expect([owners(), await world.furtherWrites()]).toEqual([[dana.id, dana.id, lee.id], []]);
    },
  );

  test.each(['works', 'refused', 'ignored'])(
    'are cleared by undo, or it says why not (clearing: %s)',
    async (clearingAnOwner) => {
      const { world, dana, lee, owners } = await owned({ clearingAnOwner });
      const { problems } = await undo(world, 'own');
      const left = clearingAnOwner === 'works' ? undefined : dana.id;
      expect([owners(), problems.length > 0]).toEqual([[left, left, lee.id], left !== undefined]);
    },
  );
});

async function undo(world, rule) {
  world.settings.rules = [];
  await queueUndo(await previewUndo(world.options(), rule), world.ledger, { send: async () => {} });
  return world.attempt('sweep');
}

test("undo takes back a rule's dismissals and deadlines, and leaves what a person has set since", async () => {
  const world = await coverityWorld({ rules: [{ name: 'due', triage: { fixBy: '9d' } }, DISMISS_TESTS] });
  const issues = testCode(3);
  world.project.scan(issues);
  await world.run();
  world.clock.advance(DAY);
  world.project.triage.set(issues[1].key, { DISMISS: 'DISMISSED_INTENTIONAL' });
  world.project.triage.set(issues[2].key, { DISMISS: 'TO_BE_FIXED' });
  await undo(world, 'test-code');
  expect(issues.map(world.statusOf)).toEqual(['not-triaged', 'dismissed-intentional', 'to-be-fixed']);
  world.clock.advance(DAY);
  const preview = async () => (await previewUndo(world.options(), 'due')).changes.length;
  const before = await preview();
  await undo(world, 'due');
  expect([before > 0, await preview()]).toEqual([true, 0]);
});

test('a dismissal whose answer was lost can be undone', async () => {
  const world = await coverityWorld({ rules: [DISMISS_TESTS] });
  const [one] = testCode(1);
  world.project.scan([one]);
  world.coverity.server.faults.push({ match: WRITE, answer: 'drop', afterEffect: true });
  await world.attempt();
  world.clock.advance(10 * MINUTE);
  await world.run('sweep');
  await undo(world, 'test-code');
  expect(ownWrites(world, one).map(({ DISMISS }) => DISMISS)).toEqual(['DISMISSED_INTENTIONAL', 'NOT_DISMISSED']);
});

test.each(['value', 'display-value'])(
  'a lost ledger repeats no comment and no link, which a history has as %s',
  async (commentMember) => {
    const world = await coverityWorld({
      rules: [
        { name: 'note', triage: { comment: 'Seen.' } },
        { name: 'all', ticket: true },
      ],
      coverity: { historyChecks: 1 },
      quirks: { commentMember },
    });
    const issues = testCode(3);
    world.project.scan(issues);
    await world.run();
    await world.loseLedger();
    world.clock.advance(DAY);
    await world.run();
    expect(issues.map((one) => ownWrites(world, one).length)).toEqual([2, 2, 2]);
  },
);
