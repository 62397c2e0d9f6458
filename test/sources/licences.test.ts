import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { explainFindings } from '../../cli/commands/explain.ts';
import { readQuery } from '../../cli/commands/explain-query.ts';
import { previewUndo, queueUndo } from '../../cli/commands/undo.ts';
import { makePlan } from '../../cli/plan/plan.ts';
import { readOnlyInvocation } from '../../cli/read-only.ts';
import { writeReport } from '../../cli/commands/report.ts';
import { previewDigests } from '../../functions/digest/digest.ts';
import { EXTRAS } from '../../functions/lib/model/finding.ts';
import { judge } from '../../functions/lib/policy/licences.ts';
import { allOf, component, LICENSES, oneOf } from '../../sandbox/polaris/components.ts';
import { sast, sca } from '../../sandbox/polaris/issues.ts';
import { copyleft, harmless, licenceWorld, LISTED } from '../support/licences.ts';
import { commentsOn, doctorSays, problemsOf, readable, release, RULES } from '../support/lifecycle.ts';
import { scratch } from '../support/synthesize.ts';
import { coveredBy, DAY, MINUTE } from '../support/world.ts';

const { mit, apache, lgpl, gpl, agpl, unknown } = LICENSES;
const other = component('Quill', '3.0', agpl);
const EMPTY = { status: 200, body: { _collection: { itemCount: 0 } } };
const ALL = [{ name: 'all', when: { tool: 'license' }, ticket: true }];

const termsOf = (one) =>
  one.licenses
    ? { joint: one.type === 'CONJUNCTIVE' ? 'AND' : 'OR', parts: one.licenses.map(termsOf) }
    : { ...one, family: one.licenseFamily };

async function ticketed(settings) {
  const world = await licenceWorld(settings);
  await world.scanned([copyleft]);
  expect(world.statuses()).toEqual(['To Do']);
  return world;
}

function nextDay(world) {
  world.clock.advance(DAY);
  return world.attempt('sweep');
}

test.each([
  [LISTED, gpl, 'high'],
  [LISTED, lgpl, undefined],
  [LISTED, { ...agpl, licenseFamily: 'RECIPROCAL_NETWORK' }, 'high'],
  [LISTED, oneOf(gpl, mit), undefined],
  [LISTED, oneOf(gpl, unknown), 'medium'],
  [LISTED, allOf(mit, unknown, gpl), 'high'],
  [LISTED, allOf(mit, oneOf(gpl, apache)), undefined],
  [LISTED, oneOf(allOf(mit, gpl), agpl), 'high'],
  [{ high: ['Reciprocal'], low: ['gpl-3.0'] }, gpl, 'low'],
  [{ high: ['GPL-3.0+'] }, gpl, undefined],
])('under %j, %j is %s', (policy, definition, severity) => {
  expect(judge(policy, termsOf(definition))?.severity).toBe(severity);
});

test.each(['id', 'link'])('a licence given by %s gets its own ticket, and Polaris never hears its id', async (how) => {
  const world = await licenceWorld({
    jira: { include: [...EXTRAS] },
    routes: [{ when: { filter: "occurrence:severity=='high';special:delta==new" }, labels: 'filtered' }],
  });
  world.tenant.quirks.licenseReference = how;
  const vulnerability = sca('Inkwell', '2.1', 'CVE-2099-1');
  await world.scanned([{ ...copyleft, definition: allOf(gpl, mit) }], [vulnerability]);
  const [ticket, ...more] = world.tickets.filter((one) => !world.ticketsOf(vulnerability).includes(one));
  expect([more, world.tickets.length, ticket.fields.duedate]).toEqual([[], 2, '2026-04-01']);
  expect(ticket.fields.summary).toBe('[High] Inkwell 2.1 is under GPL-3.0-only AND MIT (api)');
  const text = readable(ticket.fields.description);
  for (const words of ['GNU General Public License v3.0 only [Reciprocal] AND MIT License', 'Remove the component'])
    expect(text).toContain(words);
  expect(text).not.toMatch(/fixed version|false positive|Weakness/);
  expect([ticket.fields.labels.includes('filtered'), world.triageOf(vulnerability).status]).toEqual([
    false,
    'to-be-fixed',
  ]);
  expect(world.polarisCalls().filter((call) => /LIC-|component-versions\/_actions/.test(call))).toEqual([]);
  expect(await world.furtherWrites()).toEqual([]);
});

test('a ticket closes when a scan no longer finds the component, and reopens when one does', async () => {
  const world = await ticketed();
  await world.scanned([]);
  expect(world.tickets).toMatchObject([{ status: 'Done', resolution: 'Done' }]);
  await world.scanned([copyleft]);
  expect(world.statuses()).toEqual(['To Do']);
});

test('a ticket that a person closes as done reopens after the next SCA scan, and not before', async () => {
  const world = await ticketed();
  world.clock.advance(MINUTE);
  world.site.setStatus(world.tickets[0], 'Done', 'Done');
  world.settings.polaris.licenses = { ...LISTED, low: 'MIT' };
  world.project.scan('SAST', []);
  await nextDay(world);
  expect(world.statuses()).toEqual(['Done']);
  await world.scanned([copyleft]);
  expect(world.statuses()).toEqual(['To Do']);
});

test('choosing another licence in Polaris closes the ticket within a day', async () => {
  const world = await ticketed();
  world.project.componentTriage.set(copyleft.id, { definition: mit });
  await nextDay(world);
  expect(world.tickets).toMatchObject([{ status: 'Done', resolution: 'Done' }]);
});

test.each([
  ['components are empty', /component-versions/, EMPTY],
  ['components fail', /component-versions/, { status: 500 }],
  ['components are refused', /component-versions/, { status: 403 }],
  ['licences fail', /findings\/licenses/, { status: 500 }],
])('when %s, nothing closes, other findings go on, and the next sweep catches up', async (_, match, answer) => {
  const world = await ticketed();
  world.polaris.faults.push({ match, answer, times: Infinity });
  world.scan([other], [sca('Lib', '1.0', 'CVE-2099-1')]);
  const { problems, warnings } = await world.attempt('poll', { sleep: async () => {} });
  expect([world.statuses(), [...problems, ...warnings].length]).toEqual([['To Do', 'To Do'], 1]);
  world.polaris.faults.length = 0;
  await world.run('sweep');
  expect(world.statuses()).toEqual(['Done', 'To Do', 'To Do']);
});

test('an empty list of licences, or a component that goes missing without a scan, closes nothing', async () => {
  const world = await ticketed();
  world.polaris.faults.push({ match: /findings\/licenses/, answer: EMPTY });
  expect((await world.scanned([copyleft])).warnings).toEqual([expect.stringContaining('does not say which licences')]);
  world.project.scans.at(-1).components = [harmless];
  await nextDay(world);
  expect([world.statuses(), await problemsOf(world)]).toEqual([['To Do'], []]);
});

test("a first scan's licences are still new after a failed read", async () => {
  const world = await licenceWorld();
  world.polaris.faults.push({ match: /component-versions/, answer: { status: 403 } });
  world.scan([copyleft]);
  await world.attempt('poll');
  await world.run('sweep');
  expect(world.statuses()).toEqual(['To Do']);
});

test.each([true, false])('an exclusion dismisses until it is taken back (listed: %s)', async (isListed) => {
  const world = await ticketed();
  world.tenant.quirks.listsExcludedComponents = isListed;
  world.project.componentTriage.set(copyleft.id, { exclusion: 'made', comment: 'Only in the build.' });
  await world.scanned([copyleft]);
  expect([world.statuses(), commentsOn(world.tickets[0])]).toEqual([
    ['Done'],
    [expect.stringMatching(/dismissed.*Only in the build/s)],
  ]);
  world.project.componentTriage.clear();
  await nextDay(world);
  expect(world.statuses()).toEqual(['To Do']);
});

test.each(['hidden', 'shown', 'marked'])('an exclusion that waits for approval is none (%s)', async (how) => {
  const world = await ticketed();
  world.tenant.quirks.pendingExclusion = how;
  world.project.componentTriage.set(copyleft.id, { exclusion: 'pending' });
  await world.scanned([copyleft]);
  expect([world.statuses(), commentsOn(world.tickets[0])]).toEqual([['To Do'], []]);
});

test.each([[undefined], [{ high: 'AGPL' }]])(
  'with licenses: %j, a ticket stays open and is named',
  async (licenses) => {
    const world = await ticketed();
    world.settings.polaris.licenses = licenses;
    for (let scans = 0; scans < 2; scans++) {
      world.scan([copyleft]);
      await world.attempt('sweep');
      expect(world.polarisCalls().filter((call) => call.includes('LIC-'))).toEqual([]);
    }
    expect([world.statuses(), await problemsOf(world)]).toEqual([
      ['To Do'],
      [expect.stringContaining('polaris.licenses')],
    ]);
    world.settings.polaris.licenses = LISTED;
    await world.run('sweep');
    expect([world.statuses(), await problemsOf(world)]).toEqual([['To Do'], []]);
  },
);

test('a licence that is no longer listed is still fixed by removing its component', async () => {
  const world = await ticketed();
  world.settings.polaris.licenses = { high: 'AGPL' };
  await world.attempt('sweep');
  await world.scanned([]);
  expect(world.statuses()).toEqual(['Done']);
});

test('what turning licences on or widening them brings is not new, and what a scan brings is', async () => {
  const world = await licenceWorld({ polaris: {} });
  const weak = component('Lattice', '1.0', lgpl);
  await world.scanned([copyleft, weak]);
  expect(world.polarisCalls().filter((call) => /component|licens|label|risk/.test(call))).toEqual([]);
  for (const licenses of [LISTED, { ...LISTED, low: 'Weak Reciprocal' }]) {
    world.settings.polaris.licenses = licenses;
    await world.run('sweep');
  }
  await world.scanned([copyleft, weak, other]);
  expect(world.tickets.map(({ fields }) => fields.summary)).toEqual([expect.stringContaining('Quill')]);
  expect(await world.ledger.of(world.project.id).keptTriage.list()).toHaveLength(3);
});

test('a further branch adds only what the project did not have, and keeps a ticket open', async () => {
  const world = await ticketed({ scope: { branches: 'release' } });
  await world.scanned([copyleft, other], [], { branch: 'release' });
  await world.scanned([]);
  expect(world.statuses()).toEqual(['To Do', 'To Do']);
});

test.each(['scan', 'release'])('a mass close is held until the next %s', async (what) => {
  const world = await licenceWorld();
  await world.scanned(Array.from({ length: 21 }, (_, index) => component(`Lib ${index}`, '1.0', gpl)));
  world.scan([]);
  await world.attempt('poll');
  world.settings.polaris.licenses = { ...LISTED, low: 'Weak Reciprocal' };
  expect((await nextDay(world)).problems).toEqual([expect.stringContaining('would close 21 of its 21')]);
  expect(world.statuses()).not.toContain('Done');
  if (what === 'scan') world.scan([]);
  else await release(world);
  await world.run(what === 'scan' ? 'poll' : 'sweep');
  expect(world.statuses()).not.toContain('To Do');
});

test('a quiet sweep asks Polaris no more than without licences, and sees a deadline pass', async () => {
  const calls = [];
  let world;
  for (const polaris of [{}, { licenses: LISTED }]) {
    const rules = [{ name: 'all', triage: { fixBy: '1h' }, ticket: true }];
    world = await licenceWorld({ polaris, rules, lifecycle: { onOverdue: { labels: 'overdue' } } });
    await world.scanned([copyleft], [sca('Lib', '1.0', 'CVE-2099-1')]);
    for (let sweeps = 0; sweeps < 3; sweeps++) await world.run('sweep');
    calls.push(world.polaris.log.length);
  }
  expect(calls[1]).toBe(calls[0]);
  world.clock.advance(DAY * 0.75);
  await world.run('sweep');
  expect(world.tickets.map(({ fields }) => fields.labels.includes('overdue'))).toEqual([true, true]);
});

test('a lost ledger doubles no ticket', async () => {
  const world = await ticketed({ rules: ALL });
  await world.loseLedger();
  world.clock.advance(10 * MINUTE);
  await world.run();
  await world.scanned([]);
  expect(world.statuses()).toEqual(['Done']);
});

test('a dismissal stays in the ledger, and undo takes it back', async () => {
  const world = await licenceWorld({
    rules: [{ name: 'no', when: { tool: 'license' }, triage: { dismiss: 'intentional', comment: 'Fine.' } }],
  });
  await world.scanned([copyleft]);
  const statuses = async () =>
    (await world.ledger.of(world.project.id).keptTriage.list())[0].value.map(({ status }) => status);
  expect([await statuses(), world.writes()]).toEqual([['dismissed'], []]);
  world.settings.rules = ALL;
  await queueUndo(await previewUndo(world.options(), 'no'), world.ledger, { send: async () => {} });
  await world.run('sweep');
  expect([await statuses(), world.polarisCalls().join()]).toEqual([
    ['dismissed', 'not-triaged'],
    expect.not.stringContaining('LIC-'),
  ]);
});

test('plan, explain and the report show licences before any pass, and store nothing', async () => {
  const [world, twin] = [await licenceWorld(), await ticketed()];
  world.scan([copyleft]);
  world.project.scan('SAST', [sast('src/A.java')]);
  const [id] = coveredBy(twin.tickets[0]);
  expect(JSON.stringify(await makePlan(world.options()))).toContain(id);
  expect((await explainFindings(world.options(), readQuery(id))).explanations).toMatchObject([
    { finding: expect.stringContaining('Inkwell 2.1'), next: expect.arrayContaining(['ticket in SEC (new)']) },
  ]);
  const out = join(scratch(), 'report');
  expect((await writeReport(world.options(), out, 'html')).findings).toBe(2);
  await writeReport(world.options(), out, 'csv');
  expect(readFileSync(out, 'utf8')).toContain(id);
  expect(await world.ledger.of(world.project.id).series.list()).toEqual([]);
});

test('the digest counts a licence', async () => {
  const world = await ticketed({ rules: RULES, digest: { slack: 'DIGEST_ALL' } });
  world.clock.advance(40 * DAY);
  expect(JSON.stringify(await previewDigests(readOnlyInvocation(world.options())))).toContain('Inkwell');
});

test('doctor names a family or an id that Polaris does not have', async () => {
  const high = ['Reciprocal', 'AGPL-3.0', 'Recipocal', 'Restricted Third Party Proprietary'];
  const world = await licenceWorld({ polaris: { licenses: { high } } });
  world.scan([copyleft], [sca('Lib', '1.0', 'CVE-2099-1')]);
  expect((await doctorSays(world, 'warning')).filter((text) => text.includes('licence'))).toEqual([
    expect.stringMatching(/"Recipocal".*Did you mean "Reciprocal"/),
    expect.stringContaining('no licence of the family "Restricted'),
  ]);
  expect(await doctorSays(world, 'ok')).toContainEqual(expect.stringContaining('2 components under 2 licences, and 1'));
});
