import { expect, test } from 'vitest';
import { readStatus } from '../../cli/commands/status.ts';
import { outcomeOf } from '../../cli/outcome.ts';
import { projectMessage } from '../../functions/lib/model/messages.ts';
import { importUpload } from '../../functions/lib/runtime/sources.ts';
import { readSarif } from '../../functions/lib/sources/sarif/read.ts';
import { packageResult, sarifFile, sarifLog, sarifResult, sarifRun } from '../support/sarif.ts';
import { deliver, uploadCall } from '../support/webhooks.ts';
import { coveredBy, createWorld, MINUTE, START, TICKET_NEW } from '../support/world.ts';

const call = (name, more) => sarifResult({ snippet: `eval(${name})`, line: name.charCodeAt(0), ...more });
const FAILED = { executionSuccessful: false };
const ranAt = (minutes) => ({ startTimeUtc: new Date(START + minutes * MINUTE).toISOString() });

async function importing() {
  const world = await createWorld({ imports: true, rules: [TICKET_NEW], scope: { branches: ['release'] } });
  return Object.assign(world, {
    /** Uploads a run, does the work that follows, and returns the answer. */
    async upload(results, { invocation = {}, ...options } = {}) {
      world.clock.advance(10 * MINUTE);
      const log = sarifLog(sarifRun(results, { invocations: [invocation] }));
      const { answers, statuses } = await deliver(world, uploadCall(log, options));
      expect(statuses).toEqual([202]);
      return JSON.parse(answers[0].body);
    },
    states: () => world.tickets.map(({ status }) => (status === 'Done' ? 'closed' : 'open')),
  });
}

test('a failed run that overtakes a complete one does not make it too old', async () => {
  const world = await importing();
  await world.upload([], { invocation: { ...FAILED, ...ranAt(2) } });
  await world.upload([call('a')], { invocation: ranAt(1) });
  await world.upload([], { invocation: { ...FAILED, ...ranAt(4) } });
  await world.upload([call('a'), call('b')], { invocation: ranAt(3) });
  expect(world.states()).toEqual(['open', 'open']);
});

test.each([
  ['a scan without a time came in between', 0, {}],
  ["the scanner's clock is ahead", 600, ranAt(602)],
])('an upload that is sent again does not undo a newer one when %s', async (_, ahead, newer) => {
  const world = await importing();
  await world.upload([call('a')], { invocation: ranAt(ahead + 1) });
  await world.upload([call('a'), call('b')], { invocation: newer });
  await world.upload([call('a')], { invocation: ranAt(ahead + 1) });
  expect(world.states()).toEqual(['open', 'open']);
});

test('a scan is older than any that ran after it, not only than the latest', async () => {
  const world = await importing();
  await world.upload([call('a')], { invocation: ranAt(2) });
  await world.upload([call('a'), call('b')]);
  expect((await world.upload([], { invocation: ranAt(1) })).scans[0].skipped).toBe('older');
});

test.each([
  ['main', 'release'],
  ['release', 'main'],
])('a finding that is suppressed on %s stays open until it is on %s too', async (first, second) => {
  const world = await importing();
  const suppressed = call('a', { suppressions: [{ kind: 'inSource' }] });
  for (const branch of ['main', 'release']) await world.upload([call('a')], { branch });
  await world.upload([suppressed], { branch: first });
  expect(world.states()).toEqual(['open']);
  await world.upload([suppressed], { branch: second });
  expect(world.states()).toEqual(['closed']);
});

test('what a partial run lacks follows its file to a new name', async () => {
  const world = await importing();
  const uri = 'lib/app.js';
  await world.upload([call('a'), call('b')]);
  await world.upload([call('a', { uri })], { invocation: FAILED });
  await world.upload([call('a', { uri }), call('b', { uri })]);
  expect(world.states()).toEqual(['open', 'open']);
});

test('after a lost ledger, findings keep their tickets though lines have shifted and a package was bumped', async () => {
  const world = await importing();
  const jar = (version) => packageResult({ version, uri: `libs/lodash-${version}.jar` });
  await world.upload([call('a'), jar('4.17.0')]);
  await world.loseLedger();
  await world.upload([call('a', { line: 500 }), jar('4.17.5')]);
  expect(world.states()).toEqual(['open', 'open']);
});

test('after a lost ledger, a finding in a renamed file gets a new ticket, and the old one is named', async () => {
  const world = await importing();
  await world.upload([call('a')]);
  await world.loseLedger();
  await world.upload([call('a', { uri: 'lib/app.js' })]);
  await world.attempt('full');
  const { problems } = await readStatus(world.ledger, undefined);
  expect(world.states()).toEqual(['open', 'open']);
  expect(problems).toEqual([expect.stringContaining('SEC-1')]);
});

test('a finding that was renamed and fixed on one branch has its old ticket on another', async () => {
  const world = await importing();
  const renamed = call('a', { uri: 'lib/app.js' });
  for (const results of [[call('a')], [renamed], []]) await world.upload(results);
  await world.upload([renamed], { branch: 'release' });
  expect(world.states()).toEqual(['open']);
});

test('a scan keeps its new findings when its write took effect, was sent again and met a later scan', async () => {
  const world = await importing();
  await world.upload([]);
  const { store } = world;
  const record = (name) =>
    importUpload(
      { ...world.options(), ledger: world.ledger },
      readSarif([
        sarifFile(sarifLog(sarifRun([call('a'), call(name)], { invocations: [ranAt(name === 'a' ? 1 : 2)] }))),
      ]),
      { application: 'shop', project: 'api' },
    );
  world.store = {
    ...store,
    async swap(item, rev) {
      if (!item.pk.startsWith('series#')) return store.swap(item, rev);
      world.store = store;
      await store.swap(item, rev);
      await record('b');
      return store.swap(item, rev);
    },
  };
  await record('a');
  await world.run('poll');
  expect(world.states()).toEqual(['open', 'open']);
});

test('a message from before a branch was first imported does not take the branch away', async () => {
  const world = await importing();
  await world.upload([call('a')]);
  const [{ value: project }] = await world.ledger.projects.list();
  await world.upload([call('a')], { branch: 'release' });
  await world.upload([]);
  await outcomeOf(world.options(), ({ runtime }) =>
    runtime.queues.send('projects', [{ ...projectMessage(project.id, world.clock.now()), pass: 'full', project }]),
  );
  expect(world.states()).toEqual(['open']);
  expect((await world.ledger.projects.get(project.id)).value.branches).toHaveLength(2);
});

test('a claim in a restored ledger does not put findings on a ticket that was opened for others', async () => {
  const world = await importing();
  const [first, second] = ['CVE-2024-1001', 'CVE-2024-1002'].map((cve) => packageResult({ cve }));
  world.jira.faults.push({ match: /issue\/bulk\?/, answer: { status: 500, body: {} } });
  await world.upload([first]);
  const [{ key }] = await world.ledger.projects.list();
  const claims = await world.store.list(`tickets#${key}`);
  await world.upload([second]);
  expect(world.tickets.map((ticket) => coveredBy(ticket).length)).toEqual([1]);
  await world.store.put(claims);
  await world.upload([first, second]);
  expect(world.tickets.map((ticket) => coveredBy(ticket).length)).toEqual([2]);
});

test('a ticket that a restored ledger lacks is found, though its package has been bumped since', async () => {
  const world = await importing();
  await world.upload([call('a')]);
  const [{ key }] = await world.ledger.projects.list();
  const before = new Set((await world.store.list(`tickets#${key}`)).map(({ sk }) => sk));
  await world.upload([call('a'), packageResult()]);
  const added = (await world.store.list(`tickets#${key}`)).map(({ sk }) => sk).filter((sk) => !before.has(sk));
  await world.store.delete(`tickets#${key}`, added);
  await world.upload([call('a')]);
  await world.upload([call('a'), packageResult({ version: '4.17.5' })]);
  expect(world.states()).toEqual(['open', 'open']);
});

test('a rename is followed though a partial run showed only a new finding under the new name', async () => {
  const world = await importing();
  const uri = 'lib/app.js';
  await world.upload([call('a')]);
  await world.upload([call('b', { uri })], { invocation: FAILED });
  await world.upload([call('a', { uri }), call('b', { uri })]);
  expect(world.states()).toEqual(['open', 'open']);
});
