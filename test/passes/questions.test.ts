import { describe, expect, test } from 'vitest';
import { previewUndo } from '../../cli/commands/undo.ts';
import { collect } from '../../cli/doctor/check.ts';
import { checkPolaris, polarisOf } from '../../cli/doctor/polaris.ts';
import { readOnlyInvocation } from '../../cli/read-only.ts';
import { findStandard } from '../../functions/lib/sources/polaris/taxonomies.ts';
import { sast, sca } from '../../sandbox/polaris/issues.ts';
import { createWorld, DAY, many, TICKET_NEW } from '../support/world.ts';

const ISSUES = {
  injection: sast('src/Query.java', { line: 5 }),
  script: sast('web/page.ts', {
    type: 'Cross-site Scripting',
    cwe: 79,
    language: 'TypeScript',
    severity: 'low',
    line: 90,
  }),
  pointer: sast('src/Basket.java', { type: 'NULL Pointer Dereference', cwe: 476, severity: 'medium', line: 100 }),
  library: sca('Lib', '1.0', 'CVE-2099-1'),
};
const { injection, script, pointer, library } = ISSUES;
const DISMISS = { dismiss: 'other', comment: 'Accepted.' };
const JAVA = "occurrence:language=='Java'";
const EMPTY = { status: 200, body: { _collection: { itemCount: 0 } } };
const down = (match = /occurrence:language/, answer = { status: 500 }) => ({ match, answer, times: Infinity });

async function scanned(rules, more = {}) {
  const world = await createWorld({ rules, ...more });
  world.project.scan('SAST', [injection, script, pointer]);
  world.project.scan('SCA', [library]);
  return world;
}
const dismissing = (when, more) => scanned([{ name: 'r', when, triage: DISMISS }], more);
const dismissed = (world) => Object.keys(ISSUES).filter((name) => world.triageOf(ISSUES[name]).status === 'dismissed');
const asked = (world, key) => world.polaris.log.filter(({ request }) => request.query.get('_filter')?.includes(key));

test.each([
  [{ standard: 'owasp web top ten 2021' }, ['injection', 'script']],
  [{ standard: 'A03: Injection' }, ['injection', 'script']],
  [{ standard: ['Cross-site Scripting', '2022 CWE Top 25'] }, ['script', 'pointer']],
  [{ not: { standard: 'OWASP Web Top Ten 2021' } }, ['pointer', 'library']],
  [{ filter: JAVA }, ['injection', 'pointer']],
  [{ filter: JAVA, severity: 'high' }, ['injection']],
  [
    { filter: "issueProperties:severity=in=(low,medium) and issueType:localized-name!='Cross-site Scripting'" },
    ['pointer'],
  ],
  [{ filter: `issue:family-id==${script.id},issueProperties:family-id==${library.id}` }, ['script', 'library']],
  [{ filter: 'triageProperties:dismissal-reason=null=true;context:tool-type==sca' }, ['library']],
  [
    { filter: `(${JAVA};occurrence:line-number>9;context:tool-type==sast),occurrence:severity==low` },
    ['script', 'pointer'],
  ],
  [{ filter: 'special:delta==new;derived:fix-by-status==not-set;occurrence:severity==high' }, ['injection', 'library']],
  [{ not: { filter: 'special:delta==new' } }, []],
  // The library has no language, so that is unknown until another comparison settles it.
  [{ not: { filter: JAVA } }, ['script']],
  [{ not: { filter: `${JAVA};context:tool-type==sast` } }, ['script', 'library']],
  [{ not: { filter: 'occurrence:no-such-property==x' } }, []],
])('%j matches %j', async (when, names) => {
  const world = await dismissing(when);
  await world.run();
  expect(dismissed(world)).toEqual(names);
});

test.each(['shown', 'implied', 'null'])(
  'an untriaged finding is not-dismissed where its status is %s',
  async (untriagedStatus) => {
    for (const when of [
      { filter: 'triage:status==not-dismissed' },
      { not: { filter: 'triage:status==to-be-fixed' } },
    ]) {
      const world = await scanned([{ name: 'r', when, triage: { fixBy: '30d' } }]);
      world.tenant.quirks.untriagedStatus = untriagedStatus;
      world.project.triage.set(script.id, { status: 'to-be-fixed' });
      expect((await world.run()).triaged).toEqual({ fixBy: 3 });
    }
  },
);

test('an unknown standard is an error that lists the known ones, in a pass and in doctor', async () => {
  const world = await dismissing({ not: { standard: 'Injection' } });
  const message =
    /no standard "Injection".*"2022 CWE Top 25".*"OWASP Web Top Ten 2021".*nearest are "A03: Injection", "SQL Injection"/;
  expect([(await world.attempt()).problems, world.writes()]).toEqual([[expect.stringMatching(message)], []]);
  expect(await collect(checkPolaris(readOnlyInvocation(world.options())))).toContainEqual({
    level: 'failed',
    text: expect.stringMatching(message),
  });
});

test('an empty list of taxonomies is not cached', async () => {
  const world = await dismissing({ tool: 'sast' });
  const polaris = polarisOf(readOnlyInvocation(world.options()));
  world.polaris.faults.push({ match: /taxonomies/, answer: EMPTY, times: 1 });
  await expect(findStandard(polaris, 'SQL Injection')).rejects.toThrow(/it lists none/);
  expect(await findStandard(polaris, 'SQL Injection')).toHaveLength(1);
});

describe('branches', () => {
  async function branched(when, branches) {
    const world = await dismissing(when, { scope: { branches } });
    world.project.scan('SAST', [injection, pointer]);
    world.project.scan('SAST', [injection, script], { branch: 'release' });
    return world;
  }

  test.each([
    // No SCA scan has looked at the release, so that it lacks the library's finding shows nothing.
    [{ filter: 'special:absent-in-branch==release' }, [], ['pointer']],
    [{ filter: 'special:absent-in-branch==main' }, ['release'], ['script']],
    [{ not: { filter: 'special:absent-in-branch==release' } }, [], ['injection']],
    [{ filter: 'special:present-in-branch==release' }, ['release'], ['script']],
    [{ not: { filter: 'special:present-in-branch==release' } }, ['release'], ['injection', 'pointer', 'library']],
    [
      { filter: 'special:present-in-branch==release,special:absent-in-branch==release' },
      ['release'],
      ['script', 'pointer'],
    ],
    [{ not: { filter: 'special:absent-in-branch==none-such' } }, [], []],
  ])('%j, watching %j, matches %j', async (when, branches, names) => {
    const world = await branched(when, branches);
    await world.run();
    expect(dismissed(world)).toEqual(names);
  });

  test('a branch can be given by its id', async () => {
    const world = await branched({}, []);
    world.settings.rules[0].when = { filter: `special:absent-in-branch==${world.project.branch('release').id}` };
    await world.run();
    expect(dismissed(world)).toEqual(['pointer']);
  });

  test('one that was never scanned lacks nothing, and doctor points out a comparison that says nothing', async () => {
    const world = await dismissing({ filter: 'special:absent-in-branch==release' });
    world.project.branch('release');
    await world.run();
    expect(dismissed(world)).toEqual([]);
    expect(await collect(checkPolaris(readOnlyInvocation(world.options())))).toContainEqual({
      level: 'warning',
      text: expect.stringContaining('Check the name of its branch'),
    });
  });

  test.each([[/project\.id==/], [/api\/tests.*branchId=in=\(.*,/]])(
    'an empty answer to %s does not hand a finding to a later rule',
    async (match) => {
      const world = await branched({ tool: 'sast' }, []);
      world.settings.rules.unshift({
        name: 'ships',
        when: { not: { filter: 'special:absent-in-branch==release' } },
        ticket: true,
      });
      world.polaris.faults.push(down(match, EMPTY));
      expect([(await world.attempt()).problems.length, world.writes()]).toEqual([1, []]);
    },
  );

  test('a ticket that waits keeps the branch and the route that its filters matched', async () => {
    const world = await scanned([], { scope: { branches: 'release' } });
    world.project.scan('SAST', [injection]);
    world.project.scan('SAST', [], { branch: 'release' });
    world.site.addProject('PAY');
    await world.run();
    world.project.scan('SAST', [injection], { branch: 'release' });
    world.settings.rules = [{ name: 'r', when: { tool: 'sast', filter: 'special:delta==new' }, ticket: true }];
    world.settings.routes = [{ when: { branch: 'release', filter: 'special:delta==new' }, project: 'PAY' }];
    world.jira.faults.push(down(/./, { status: 503 }));
    await world.attempt();
    world.project.scan('SAST', [injection], { branch: 'release' });
    world.jira.faults.length = 0;
    await world.run('sweep');
    expect(world.tickets.map(({ key }) => key)).toEqual(['PAY-1']);
  });
});

describe('when Polaris cannot answer', () => {
  test.each([
    ['an error', JAVA, down()],
    ['a refusal', JAVA, down(undefined, { status: 400 })],
    ['empty lists', JAVA, down(undefined, EMPTY)],
    ['a key that it does not know', 'risk:level==high'],
    ['an operator that it does not take', 'occurrence:location=like=src'],
  ])('after %s, neither the condition nor its negation holds, and other rules go on', async (_, filter, fault) => {
    for (const when of [{ filter }, { not: { filter } }]) {
      const world = await scanned([
        { name: 'asks', when, triage: { status: 'to-be-fixed' } },
        { name: 'deadline', triage: { fixBy: '30d' } },
      ]);
      if (fault) world.polaris.faults.push({ ...fault });
      expect(await world.attempt()).toMatchObject({
        problems: [expect.stringContaining('Findings that need this answer wait for the next pass')],
      });
      expect(Object.values(ISSUES).map((issue) => Object.keys(world.triageOf(issue)))).toEqual(
        Object.values(ISSUES).map(() => ['fix-by']),
      );
    }
  });

  test('a new finding stays new until it can', async () => {
    const world = await scanned([{ ...TICKET_NEW, when: { delta: 'new', filter: JAVA } }]);
    world.polaris.faults.push(down());
    await world.attempt();
    world.project.scan('SAST', [injection, script, pointer]);
    await world.attempt('poll');
    expect(world.tickets).toEqual([]);
    world.polaris.faults.length = 0;
    await world.run('sweep');
    expect([injection, pointer, script].map((issue) => world.ticketsOf(issue).length)).toEqual([1, 1, 0]);
    expect(await world.furtherWrites()).toEqual([]);
  });

  test.each([
    ['a stop', { stop: true }],
    ['a ticket', { ticket: true }],
    ['a status', { triage: { status: 'to-be-fixed' } }],
  ])('a later rule does not dismiss what %s might have kept from it', async (_, action) => {
    const world = await scanned([
      { name: 'keeps', when: { tool: 'sast', filter: JAVA }, ...action },
      { name: 'rest', when: { tool: ['sast', 'sca'] }, triage: DISMISS },
    ]);
    world.polaris.faults.push(down());
    await world.attempt();
    expect(dismissed(world)).toEqual(['library']);
    world.polaris.faults.length = 0;
    await world.run('sweep');
    expect(dismissed(world)).toEqual(['script', 'library']);
  });

  test('no longer deadline is set, and no ticket goes to another project', async () => {
    const world = await scanned(
      [
        { name: 'short', when: { standard: 'SQL Injection' }, triage: { fixBy: '1d' } },
        { name: 'long', triage: { fixBy: '90d' }, ticket: true },
      ],
      { routes: [{ when: { standard: 'SQL Injection' }, project: 'PAY' }] },
    );
    world.site.addProject('PAY');
    world.polaris.faults.push(down(/taxonomies/));
    await world.attempt();
    expect(world.writes()).toEqual([]);
    world.polaris.faults.length = 0;
    await world.run('sweep');
    expect(
      [injection, script].map((issue) =>
        world.ticketsOf(issue).map(({ key, fields }) => [key.slice(0, 3), fields.duedate]),
      ),
    ).toEqual([[['PAY', '2026-03-03']], [['SEC', '2026-05-31']]]);
  });

  test('empty lists of a taxon are no answer', async () => {
    const world = await dismissing({ tool: 'sast' });
    world.settings.rules.unshift({ name: 'owasp', when: { standard: 'OWASP Web Top Ten 2021' }, ticket: true });
    world.polaris.faults.push(down(/in-taxon/, EMPTY));
    expect([(await world.attempt()).problems.length, world.writes()]).toEqual([1, []]);
  });

  test('an empty list from an operator without an opposite is not a no', async () => {
    const world = await dismissing({ not: { filter: 'occurrence:location=like=src' } });
    world.polaris.faults.push(down(/=like=/, EMPTY));
    await world.run();
    expect(dismissed(world)).toEqual([]);
  });

  test('two rules that would keep a finding only together still keep it', async () => {
    const world = await dismissing({ cwe: 89 }, { grace: '0d' });
    world.settings.rules.unshift(
      { name: 'short', when: { standard: 'SQL Injection' }, triage: { fixBy: '3d' } },
      { name: 'soon', when: { fixByStatus: 'due-soon', filter: JAVA }, ticket: true },
    );
    world.polaris.faults.push(down(/in-taxon|language/));
    await world.attempt();
    world.polaris.faults.length = 0;
    await world.run('sweep');
    expect([dismissed(world), world.ticketsOf(injection).length]).toEqual([[], 1]);
  });

  test('undo refuses, as it cannot tell what the rule still wants', async () => {
    const world = await dismissing({ filter: JAVA });
    await world.run();
    expect(await previewUndo(world.options(), 'r')).toMatchObject({ changes: [], stillWanted: 2 });
    world.polaris.faults.push(down());
    await expect(previewUndo(world.options(), 'r')).rejects.toThrow(/does not answer a condition in shop\/api/);
  });
});

test("a rule's own change does not end the match that earned its ticket", async () => {
  const world = await scanned([
    {
      name: 'r',
      when: { filter: `triage:status==not-dismissed;${JAVA}` },
      triage: { status: 'to-be-fixed' },
      ticket: true,
    },
  ]);
  world.jira.faults.push(down(/./, { status: 503 }));
  await world.attempt();
  expect([world.triageOf(injection).status, world.tickets]).toEqual(['to-be-fixed', []]);
  world.jira.faults.length = 0;
  await world.run('sweep');
  expect(world.tickets).toHaveLength(2);
});

test('a comparison is asked once however many rules use it, and after a scan only where it matters', async () => {
  const world = await createWorld({
    rules: ['a', 'b'].map((name) => ({ name, when: { filter: JAVA, severity: 'high' }, triage: { fixBy: '1d' } })),
    grace: '0d',
  });
  const code = many(400);
  world.project.scan('SAST', code);
  await world.run();
  expect(asked(world, 'language')).toHaveLength(1);

  world.project.scan('SAST', [...code, injection, pointer]);
  await world.run('poll');
  expect(asked(world, 'language').map(({ request }) => request.query.get('_filter'))).toEqual([
    `occurrence:issue-id=in=(${injection.id});occurrence:language==Java`,
  ]);
  world.clock.advance(DAY / 2);
  await world.run('sweep');
  expect(asked(world, 'language')).toEqual([]);
});

test('a long comparison still fits an address beside the ids', async () => {
  const filter = `occurrence:location=out=(${Array.from({ length: 90 }, (_, index) => `'é/é/é/é/é ${index}'`).join()})`;
  const world = await dismissing({ filter });
  await world.run();
  const code = many(200);
  world.project.scan('SAST', code);
  expect((await world.run('poll')).triaged.dismiss).toBe(200);
});
