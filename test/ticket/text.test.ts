import * as fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { demoPolicy } from '../../cli/commands/demo.ts';
import { ticketConcerns } from '../../functions/lib/tickets/concerns.ts';
import { withEntries } from '../../functions/lib/tickets/described.ts';
import { resolvedComment } from '../../functions/lib/tickets/text/comments.ts';
import { descriptionOf } from '../../functions/lib/tickets/text/description.ts';
import { footerOf, labelsOf, placeholdersOf } from '../../functions/lib/tickets/text/summary.ts';
import { sast, sca } from '../../sandbox/polaris/issues.ts';
import { finding } from '../support/findings.ts';
import { importWorld } from '../support/imports.ts';
import { commentsOn, DEPLOYMENTS, readable, ticketed } from '../support/lifecycle.ts';
import { runs } from '../support/properties.ts';
import { packageResult, sarifResult } from '../support/sarif.ts';
import { awkwardText } from '../support/texts.ts';
import { createWorld, DAY, textOf, TICKET_NEW } from '../support/world.ts';

const BACKGROUND = { rule: 'r', reason: 'finding is new' };
const linesOf = (body) => textOf(body).split('\n').filter(Boolean);

test('a group leads with its files and lines in order, and ends with its ids', () => {
  const findings = [100, 20].map((line) => finding({ id: `A${line}`, line, text: { typeRemediation: 'Bind it.' } }));
  const lines = linesOf(descriptionOf(findings, BACKGROUND, 'UTC'));
  expect(lines.slice(0, 3)).toEqual([
    '2 findings',
    'src/main/Orders.java:20 (Polaris)',
    'src/main/Orders.java:100 (Polaris)',
  ]);
  expect(lines.filter((line) => line.includes('A20'))).toEqual(['Finding ids: A100 A20']);
  expect(lines.at(-1)).toBe('Finding ids: A100 A20');
});

describe.each(DEPLOYMENTS)('on Jira %s', (deployment) => {
  test('one CVE in six findings is one entry, and the closing comment says what, where and when', async () => {
    const six = [1, 2, 3, 4, 5, 6].map((number) => ({ ...sca('Lib', '1.0', 'CVE-2099-1'), id: `ID${number}` }));
    const world = await ticketed(deployment, six, { tool: 'SCA' });
    expect(readable(world.ticket.fields.description)).not.toContain('6 findings');
    world.clock.advance(2 * DAY);
    await world.scanned([]);
    expect(commentsOn(world.ticket)).toEqual([
      expect.stringMatching(/^Fixed\. The scan of 2026-03-04 no longer finds:\s+CVE-2099-1 in \W*Lib 1\.0\W*$/),
    ]);
  });

  test('a new ticket names the one on which a person declined the CVE in another version', async () => {
    const before = [
      sca('Lib', '1.0', 'CVE-2099-1'),
      sca('Done', '1.0', 'CVE-2099-1'),
      sca('Other', '1.0', 'CVE-2099-2'),
    ];
    const world = await ticketed(deployment, before, { tool: 'SCA' });
    const [lib, done, other] = before.map((issue) => world.ticketsOf(issue)[0]);
    for (const [ticket, resolution] of [
      [lib, "Won't Do"],
      [done, 'Done'],
      [other, "Won't Do"],
    ])
      world.site.setStatus(ticket, 'Done', resolution);
    await world.run();
    const after = ['Lib', 'Done', 'Other'].map((name) => sca(name, '1.1', 'CVE-2099-1'));
    await world.scanned(after);
    const texts = after.map((issue) => readable(world.ticketsOf(issue)[0].fields.description));
    expect(texts.map((text) => text.includes('Declined before'))).toEqual([true, false, false]);
    expect(texts[0]).toMatch(new RegExp(`${lib.key}.* was closed as "Won't Do" for CVE-2099-1 in Lib 1.0`));
  });
});

test('a closing comment tells outcomes apart, and falls back on what an earlier release kept', () => {
  const members = [
    { id: 'A3', state: 'fixed' },
    { id: 'A2', state: 'fixed', fixedAt: Date.parse('2026-03-04T23:00Z'), name: { what: 'XSS', where: 'a.js:1' } },
    { id: 'A1', state: 'dismissed', finding: finding({ triage: { dismissalReason: 'intentional' } }) },
  ];
  expect(linesOf(resolvedComment(members, 'Asia/Tokyo'))).toEqual([
    '2 fixed, 1 dismissed. Every finding on this ticket is fixed or dismissed.',
    'XSS in a.js:1: fixed, as the scan of 2026-03-05 no longer finds it',
    'SQL Injection in src/main/Orders.java:12: dismissed as intentional',
    'Finding A3: fixed, as a completed scan no longer finds it',
  ]);
});

test('what the ledger keeps of findings is bounded, and settles', () => {
  const findings = Array.from({ length: 3750 }, (_, index) =>
    finding({ id: `A${index}`, path: `${'é'.repeat(index % 90)}${index}` }),
  );
  const ticketOf = (some, entries) => ({ entries, findingBatches: [{ ids: some.map(({ id }) => id) }] });
  const some = findings.slice(0, 3000);
  const entries = withEntries(ticketOf(some), some);
  expect(entries.length).toBeGreaterThan(25);
  expect(Buffer.byteLength(JSON.stringify(entries))).toBeLessThanOrEqual(12_001);
  expect(withEntries(ticketOf(some, entries), some.toReversed())).toEqual(entries);
  expect(withEntries(ticketOf(findings, entries), findings)).toEqual([]);
});

describe('labels and the footer', () => {
  const valuesWith = (type) => placeholdersOf([finding({ type })], 'r');

  test('take placeholders, also when a ticket goes overdue', async () => {
    const world = await ticketed('cloud', [sast('A.java')], {
      jira: { labels: ['app-{application}', '{type}', 'cve-{vulnerability}', '{team}'], footer: 'Ask #{project}.' },
      lifecycle: { onOverdue: { labels: 'late-{severity}' } },
    });
    world.clock.advance(40 * DAY);
    await world.run('sweep');
    expect(world.ticket.fields.labels.slice(3)).toEqual(['app-shop', 'SQL-Injection', '{team}', 'late-High']);
    expect(linesOf(world.ticket.fields.description)).toContain('Ask #api.');
  });

  test.each(['pt-id-0123456789abcdef', 'PT project 1', 'p\u200Bt-id-1', 'ṕt-id-1', 'Polaris Triage'])(
    '%j cannot pass for a mark of ours',
    (type) => {
      expect(labelsOf(['{type}'], valuesWith(type))).toEqual([expect.stringMatching(/^_/)]);
    },
  );

  test('any value gives a label that Jira takes', async () => {
    await fc.assert(
      fc.property(awkwardText, (type) => {
        for (const label of labelsOf(['pt-{type}', '{type}'], valuesWith(type.repeat(20))))
          expect(label).toMatch(/^(?!pt-)\S{1,255}$/i);
      }),
      runs(100),
    );
  });

  test("only the footer's own addresses become links", () => {
    const footer = footerOf('See https://wiki.example.com/{type}. {type}', valuesWith('https://x.example?a'));
    expect(JSON.stringify(footer).match(/"href":"[^"]*/g)).toEqual([
      '"href":"https://wiki.example.com/https%3A//x.example%3Fa',
    ]);
  });
});

test('the example policy labels a serious ticket that goes overdue sla-breach', async () => {
  const world = await createWorld();
  world.settings.lifecycle = { onOverdue: demoPolicy(world).lifecycle.onOverdue };
  world.project.scan('SAST', [sast('A.java')]);
  await world.run();
  world.clock.advance(40 * DAY);
  await world.run('sweep');
  expect(world.tickets[0].fields.labels).toContain('sla-breach');
});

describe('an imported finding', () => {
  const to = { repository: 'https://github.com/acme/api', commit: 'abc1234' };

  test('has its scanner, rule, message, help and way out, and no text of its life names Polaris', async () => {
    const world = await importWorld();
    const run = { scanner: 'Lint', rules: [{ id: 'no-eval', helpUri: 'https://lint.example.com/no-eval' }] };
    const result = (level) => sarifResult({ message: 'Avoid *eval* here. It runs code.', level });
    await world.imported([result('warning')], { run, ...to });
    const [ticket] = world.tickets;
    expect(textOf(ticket.fields.description)).toMatch(
      /Found by: Lint, rule no-eval[^]*Avoid \*eval\* here\. It runs code\.[^]*suppress it in the code or in the settings of Lint.*"Won't Do"/,
    );
    expect(JSON.stringify(ticket.fields.description)).toMatch(
      /blob\/abc1234\/src\/app\.js#L10.*lint\.example\.com\/no-eval/,
    );
    world.clock.advance(40 * DAY);
    for (const results of [[result('error')], [], [result('error')]]) await world.imported(results, { run, ...to });
    expect(commentsOn(ticket).map((text) => text.split('.')[0])).toEqual([
      'More severe',
      'Overdue',
      'Fixed',
      'Open again',
    ]);
    expect(JSON.stringify([ticket.fields, ticket.comments])).not.toContain('Polaris');
  });

  test('in a package names its manifest, and the one version that fixes all', async () => {
    const world = await importWorld({ rules: [TICKET_NEW] });
    const fixes = ['4.17.9', '4.17.21', '4.17.3'].map((fixed, index) =>
      packageResult({ cve: `CVE-2024-100${index}`, fixed, level: index === 0 ? 'error' : 'note' }),
    );
    await world.imported(fixes, to);
    const { summary, description } = world.tickets[0].fields;
    expect(summary).toContain('Upgrade lodash 4.17.0 to 4.17.21: 3 vulnerabilities');
    expect(linesOf(description)).toEqual(
      expect.arrayContaining(['Found in: package-lock.json', 'Upgrade to: 4.17.21']),
    );
    expect(textOf(description).match(/Upgrade lodash/g)).toHaveLength(1);
  });

  test('about a secret says to revoke it, and shows no message', async () => {
    const world = await importWorld();
    await world.imported([sarifResult({ rule: 'acme', message: 'Found hunter2hunter2' })], {
      run: { scanner: 'gitleaks' },
    });
    const leaky = descriptionOf([finding({ cwes: [798], text: { message: 'hunter2' } })], BACKGROUND, 'UTC');
    for (const text of [world.tickets[0].fields.description, leaky].map(textOf)) {
      expect(text).toContain('revoke it');
      expect(text).not.toContain('hunter2');
    }
  });

  test.each(['gone', 'unlisted', 'no-branch'])('whose project is %s is not blamed on Polaris by status', (why) => {
    const messageFor = (source) =>
      ticketConcerns({ source, application: { name: 'shop' }, name: 'api', departure: { why, since: 0 } }, [
        { value: { state: 'created', key: 'SEC-1', findingBatches: [], phase: { name: 'open' } } },
      ])[0].message;
    expect(['polaris', 'import'].map((source) => messageFor(source).includes('Polaris'))).toEqual([true, false]);
  });
});
