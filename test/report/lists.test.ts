import { expect, test } from 'vitest';
import { EXAMPLE_RULES } from '../../cli/commands/demo.ts';
import { sast } from '../../sandbox/polaris/issues.ts';
import { importResults, reportOf } from '../support/report.ts';
import { sarifResult } from '../support/sarif.ts';
import { createWorld, DAY, many } from '../support/world.ts';

test('accepted risks say who dismissed them, why, and until when', async () => {
  const vendored = {
    name: 'vendored',
    when: { path: 'vendor/**' },
    triage: { dismiss: 'other', comment: 'Not ours.', expires: '20d' },
  };
  const world = await createWorld({
    rules: [vendored, ...EXAMPLE_RULES],
    lifecycle: { resolutions: { "Won't Do": 'intentional' } },
  });
  const [declined, triaged] = [sast('src/A.java'), sast('src/B.java', { severity: 'medium' })];
  world.project.scan('SAST', [
    declined,
    triaged,
    sast('vendor/C.java', { severity: 'critical' }),
    sast('src/test/D.java', { severity: 'low' }),
  ]);
  await world.run();
  world.site.setStatus(world.ticketsOf(declined)[0], 'Done', "Won't Do");
  world.project.triage.set(triaged.id, { 'dismissal-reason': 'false-positive', comment: 'It is a constant.' });
  await world.run();

  const { rows, answers } = await reportOf(world);
  expect(rows('Accepted risks').map(([severity, , ...rest]) => [severity, ...rest])).toEqual([
    ['Critical', '2026-03-22', 'Rule vendored | Other: Not ours.'],
    ['High', 'Never', 'A person, by closing a ticket | Intentional: SEC-1 was closed as "Won\'t Do"'],
    ['Medium', 'Never', 'A person | False positive: It is a constant.'],
    ['Low', 'Never', 'Rule test-code | Intentional: Test code does not ship.'],
  ]);
  expect(answers[3]).toBe(
    '4 findings are dismissed (1 critical, 1 high). Rules dismissed 2, and people 2. 1 expires within 30 days, and 3 never.',
  );
});

test.each(['cloud', 'datacenter'])('an assignee is shown as a pass last saw it, on Jira %s', async (deployment) => {
  const world = await createWorld({ jira: { deployment } });
  const issues = [...many(2), sast('src/Worst.java', { severity: 'critical' })];
  world.project.scan('SAST', issues);
  await world.run();
  for (const ticket of world.tickets) world.site.assign(ticket, 'Payments team');
  await world.run();
  world.site.assign(world.ticketsOf(issues[0])[0], undefined);
  world.project.triage.set(issues[1].id, { 'fix-by': '2026-03-03T12:00:00Z' });
  world.clock.advance(32 * DAY);
  await world.run('sweep');

  const { rows } = await reportOf(world);
  expect(world.jira.log).toEqual([]);
  const keyOf = (index) => world.ticketsOf(issues[index])[0].key;
  expect(rows('Overdue findings').map((row) => [row[0], row[3]])).toEqual([
    ['Critical', `${keyOf(2)} | Payments team`],
    ['High', `${keyOf(1)} | Payments team`],
    ['High', keyOf(0)],
  ]);
  expect(rows('Overdue by assignee')).toEqual([
    ['Payments team', '2', ' | 1 critical, 1 high'],
    ['Ticket with no known assignee', '1', ' | 1 high'],
  ]);
  const { findings } = JSON.parse((await reportOf(world, 'json')).text);
  expect(findings.map(({ assignee }) => assignee)).toEqual(['Payments team', 'Payments team', undefined]);
});

test('a deadline that grace has moved says so, unless a person has set another', async () => {
  const world = await createWorld();
  const [old, moved] = many(2).map((issue) => ({ ...issue, firstDetectedOn: '2025-06-01T10:00:00Z' }));
  world.project.scan('SAST', [old, moved, sast('src/Fresh.java', { severity: 'critical' })]);
  await world.run();
  world.project.triage.set(moved.id, { 'fix-by': '2026-03-20T12:00:00Z' });
  const { rows, answers } = await reportOf(world);
  expect(rows('Given more time').map((row) => row.slice(1, 3))).toEqual([
    [expect.stringContaining('File0'), '2026-03-09 | 2025-07-01 without grace'],
  ]);
  expect(answers[1]).toBe('Nothing is overdue. 1 old finding would be overdue without grace.');
  const { findings } = JSON.parse((await reportOf(world, 'json')).text);
  expect(findings.flatMap(({ fixByWithoutGrace }) => fixByWithoutGrace ?? [])).toEqual(['2025-07-01']);

  world.clock.advance(9 * DAY);
  expect((await reportOf(world)).rows('Overdue findings')[1][2]).toBe(
    '2026-03-09 | 2 days late | 2025-07-01 without grace',
  );
});

const imported = (name, more) => sarifResult({ uri: `src/${name}.js`, rule: name, level: 'error', ...more });

test('a page of imports alone has fixes and suppressions, and no word of Polaris', async () => {
  const world = await createWorld({ imports: true });
  const options = { policy: { ...world.options().policy, polaris: undefined } };
  const results = [
    imported('a'),
    imported('b'),
    imported('c', { suppressions: [{ kind: 'inSource', justification: 'Checked.' }] }),
  ];
  await importResults(world, results);
  await world.run('full', options);
  world.clock.advance(40 * DAY);
  await importResults(world, results.slice(1));
  await world.run('full', options);

  const { text, tiles, rows, section } = await reportOf(world, 'html', options);
  expect([text.match(/polaris|imported/gi), world.polaris.log]).toEqual([null, []]);
  expect([tiles[0], tiles[2], section('Open findings').textContent]).toEqual([
    '1',
    '1',
    expect.stringContaining('From 2 on 2026-03-02 to 1 today'),
  ]);
  expect(rows('Median time')[0][1]).toBe('40 days | 1 fixed, 0% within deadline');
  expect(rows('Accepted risks').map((row) => row[3])).toEqual(['A person, by a suppression | Suppressed: Checked.']);
});

test('an imported project is told from a Polaris one of the same name, and has no links', async () => {
  const world = await createWorld({ imports: true });
  world.project.scan('SAST', many(2));
  await importResults(world, [imported('a')]);
  await world.run();
  const { rows, section } = await reportOf(world);
  expect(rows('By application').map((row) => [row[0], row.at(-1)])).toEqual([
    ['shop', '3'],
    ['api', '2'],
    ['api (imported)', '1'],
  ]);
  const hasLinks = [...section('By application').querySelectorAll('tbody tr')].map((row) =>
    Boolean(row.querySelector('a')),
  );
  expect(hasLinks).toEqual([false, true, false]);
  const { findings } = JSON.parse((await reportOf(world, 'json')).text);
  expect(findings.map(({ source }) => source).toSorted()).toEqual(['import', 'polaris', 'polaris']);
});
