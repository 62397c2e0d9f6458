import { expect, test } from 'vitest';
import { issue } from '../sandbox/coverity/issues.ts';
import { sast } from '../sandbox/polaris/issues.ts';
import { withCoverity } from './support/coverity.ts';
import { scanFile, withImports } from './support/imports.ts';
import { sarifResult } from './support/sarif.ts';
import { violation, withSquore } from './support/squore.ts';
import { createWorld, DAY, MINUTE, textOf } from './support/world.ts';

const [SHIPPED, TEST_CODE] = ['src/Pay.java', 'src/test/PayTest.java'];
const KEPT = 'src/Other.java';

/** Each source has the project shop/api, and can be made to find something of high severity in some files. */
async function fourSources() {
  const world = await createWorld({ imports: true, lifecycle: { onOverdue: { labels: 'late' } } });
  await withSquore(await withCoverity(withImports(world)), { application: 'shop' });
  const [inCoverity, inSquore] = [world.coverity.site.addProject('shop', 'api'), world.squore.site.addProject('api')];
  const scanners = {
    polaris: (paths) =>
      world.project.scan(
        'SAST',
        paths.map((path) => sast(path)),
      ),
    coverity: (paths) => inCoverity.scan(paths.map((path) => issue(path))),
    squore: (paths) => inSquore.analyse(paths.map((path) => violation(path, { level: 'HIGH' }))),
    import: (paths) =>
      world.record(scanFile(paths.map((uri) => sarifResult({ uri, snippet: `run(${uri})`, level: 'error' })))),
  };
  /** By source: its tickets, as the ledger links them to Jira's. */
  async function ticketsBySource() {
    const entries = (await world.ledger.projects.list()).map(async ({ value: { id, source = 'polaris' } }) => {
      const keys = (await world.ledger.of(id).tickets.list()).map(({ value }) => value.key);
      return [source, world.tickets.filter(({ key }) => keys.includes(key))];
    });
    return Object.fromEntries(await Promise.all(entries));
  }
  return { world, inCoverity, scanners, ticketsBySource };
}

test('one policy runs over all four sources, whose projects have the same name', async () => {
  const { world, inCoverity, scanners, ticketsBySource } = await fourSources();
  const stateOf = async (describe) =>
    Object.fromEntries(
      Object.entries(await ticketsBySource()).map(([source, own]) => [source, own.map(describe).toSorted()]),
    );
  const forEach = (value) => Object.fromEntries(Object.keys(scanners).map((source) => [source, value]));
  const fileOf = ({ fields }) => /(\w+)\.java/.exec(fields.summary)[1];

  for (const scan of Object.values(scanners)) await scan([SHIPPED, TEST_CODE, KEPT]);
  await world.run();
  expect(await stateOf((ticket) => `${fileOf(ticket)} ${ticket.fields.duedate}`)).toEqual(
    forEach(['Other 2026-04-01', 'Pay 2026-04-01']),
  );
  const projectLabels = world.tickets.flatMap(({ fields }) =>
    fields.labels.filter((label) => label.startsWith('pt-project-')),
  );
  const dismissals = world.events.filter(({ type, change }) => type === 'triaged' && change === 'dismiss');
  expect([
    world.tickets.length,
    new Set(projectLabels).size,
    new Set(dismissals.map(({ project }) => project)).size,
  ]).toEqual([8, 4, 4]);
  expect([world.triageOf(sast(TEST_CODE)).status, inCoverity.triage.current(issue(TEST_CODE).key).status]).toEqual([
    'dismissed',
    'dismissed-intentional',
  ]);
  expect(await world.furtherWrites()).toEqual([]);

  // A fix in one source closes that source's ticket alone.
  const fixed = [];
  for (const [source, scan] of Object.entries(scanners)) {
    world.clock.advance(10 * MINUTE);
    await scan([TEST_CODE, KEPT]);
    await world.run('poll');
    fixed.push(source);
    const closed = Object.entries(await ticketsBySource()).filter(([, own]) =>
      own.some(({ status }) => status === 'Done'),
    );
    expect(closed.map(([name]) => name).toSorted()).toEqual(fixed.toSorted());
  }

  // The deadlines pass while two of the sources are down.
  const outage = { match: /./, times: Infinity, answer: { status: 503 } };
  const down = [world.coverity.server, world.squore.server];
  for (const { faults } of down) faults.push({ ...outage });
  world.clock.advance(31 * DAY);
  const { problems } = await world.attempt('sweep');
  const lateness = (ticket) =>
    `${fileOf(ticket)} ${ticket.status} ${ticket.comments.filter(({ body }) => textOf(body).includes('Overdue')).length}`;
  const [late, unseen] = [1, 0].map((count) => [`Other To Do ${count}`, 'Pay Done 0']);
  expect(await stateOf(lateness)).toEqual({ polaris: late, import: late, coverity: unseen, squore: unseen });
  expect(problems.join('\n')).toMatch(/(?=[^]*Coverity answered 503)(?=[^]*Squore answered 503)/);

  for (const { faults } of down) faults.length = 0;
  await world.run('sweep');
  expect([await stateOf(lateness), await world.furtherWrites()]).toEqual([forEach(late), []]);
});
