import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { parse as parseCsv } from 'csv-parse/sync';
import { describe, expect, test } from 'vitest';
import { tellStory } from '../cli/commands/demo.ts';
import { sast } from '../sandbox/polaris/issues.ts';
import { createDesktop } from './support/command.ts';
import { busyWorld, countsOf, reportOf, truthOf } from './support/report.ts';
import { createWorld, DAY, many } from './support/world.ts';

/** Every place on the page that gives the number of open, overdue or dismissed findings. */
function expectAgreement(world, { tiles, rows, section, answers }) {
  const open = truthOf(world, world.tenant.projects);
  const [overdue, , , , all] = countsOf(open);
  const dismissed = world.tenant.projects.flatMap((project) =>
    project
      .latestScans(project.defaultBranch)
      .flatMap(({ issues }) => [...issues.keys()])
      .filter((id) => project.triage.current(id).status === 'dismissed'),
  ).length;
  const added = (title) => rows(title).reduce((total, row) => total + Number(row[1]), 0);
  const listed = (title) =>
    rows(title).reduce((total, row) => total + 1 + Number(/and (\d+) more/.exec(row[1])?.[1] ?? 0), 0);
  const chart = section('Open findings');
  expect([tiles[0], /to (\d+) today/.exec(chart.textContent)[1], /Today (\d+)/.exec(chart.innerHTML)[1]]).toEqual([
    all,
    all,
    all,
  ]);
  expect(rows('Severity').at(-1)).toEqual(['All', ...countsOf(open)]);
  expect(
    [tiles[2], Number.parseInt(answers[1]), listed('Overdue findings'), added('Overdue by assignee')].map(String),
  ).toEqual(Array(4).fill(overdue));
  expect([Number.parseInt(answers[3]), added('Who dismissed'), listed('Accepted risks')]).toEqual(
    Array(3).fill(dismissed),
  );
}

test("the demo's figures agree with each other and with the sandbox", async () => {
  const world = await createWorld();
  world.tenant.projects.length = 0;
  for await (const { outcome } of tellStory(world, world.options())) expect(outcome.problems).toEqual([]);
  const report = await reportOf(world);
  expectAgreement(world, report);
  expect(report.text).not.toMatch(/forecast/i);
  // Of the two fixes, one came back.
  expect(report.answers[0]).toBe(
    'Open findings fell by 1 over 11 days. Findings on tickets since 2026-03-02: 4 opened and 1 fixed, 100% within deadline.',
  );
  expect(report.answers[2]).toMatch(/^payments has every overdue finding.*Payments team/);
});

test.each(['shown', 'implied', 'null'])(
  "the figures equal the sandbox's own, where an untriaged status is %s",
  async (untriagedStatus) => {
    const world = await busyWorld();
    world.tenant.quirks.untriagedStatus = untriagedStatus;
    const { api, web, dastSite } = world;
    const report = await reportOf(world);
    const { rows, tiles, problems, warnings } = report;
    expect([problems, warnings, world.writes(), world.jira.log]).toEqual([[], [], [], []]);

    const open = truthOf(world, [api, web, dastSite]);
    const [overdue, dueSoon, onTrack, notSet] = [0, 1, 2, 3].map(
      (status) => open.filter((one) => one.status === status).length,
    );
    expect(Math.min(overdue, dueSoon, onTrack, notSet)).toBeGreaterThan(1);
    const share = `${Math.floor((100 * (dueSoon + onTrack)) / (overdue + dueSoon + onTrack))}%`;
    expect(tiles.slice(0, 5)).toEqual(
      [open.length, open.filter(({ isNew }) => isNew).length, overdue, dueSoon, share].map(String),
    );
    // Polaris rounds each group's age up to a whole day.
    expect(
      Math.abs(Number.parseInt(tiles[5]) - 0.5 - open.reduce((total, { age }) => total + age, 0) / open.length),
    ).toBeLessThanOrEqual(1);

    expectAgreement(world, report);
    expect(rows('Severity').slice(0, -1)).toEqual(
      ['Critical', 'High', 'Medium', 'Low', 'Informational', 'Unrated'].map((name) => [
        name,
        ...countsOf(open.filter(({ severity }) => severity === name.toLowerCase())),
      ]),
    );
    // An application's only project has no row of its own.
    expect(rows('By application').map(([title, ...counts]) => [title.split(' | ')[0], ...counts])).toEqual(
      Object.entries({ shop: [api, web], api: [api], web: [web], 'blog/site': [dastSite] }).map(([title, projects]) => [
        title,
        ...countsOf(truthOf(world, projects)),
      ]),
    );
    const widths = [...report.section('Severity').querySelectorAll('.bar')].map((bar) =>
      [...bar.children].reduce((total, part) => total + Number.parseFloat(part.style.width), 0),
    );
    const counts = rows('Severity')
      .slice(0, -1)
      .map((row) => Number(row.at(-1)));
    expect(widths).toEqual(counts.map((count) => expect.closeTo((100 * count) / Math.max(...counts), 0)));
  },
);

test('an empty portfolio, and one without findings, give zeros', async () => {
  const world = await createWorld();
  const unscanned = await reportOf(world);
  world.tenant.projects.length = 0;
  const empty = await reportOf(world);
  expect([unscanned.tiles, unscanned.problems, empty.problems]).toEqual([['0', '0', '0', '0', '–', '–'], [], []]);
  expect(empty.text).toContain('nothing to report');
  expect(unscanned.text + empty.text).not.toMatch(/NaN|undefined|Infinity|<svg/);
  expect(JSON.parse((await reportOf(world, 'json')).text)).toEqual({
    incomplete: [expect.stringContaining('No project is in scope')],
    findings: [],
  });
  expect(parseCsv((await reportOf(world, 'csv')).text, { bom: true })).toHaveLength(1);
});

test('each figure links to the narrowest page of Polaris that holds its findings', async () => {
  const world = await busyWorld();
  const { section } = await reportOf(world);
  const cells = ['Severity', 'By application'].flatMap((title) => [
    ...section(title).querySelectorAll('td:not(.picture)'),
  ]);
  expect(cells.filter((cell) => (cell.textContent === '0') === Boolean(cell.querySelector('a')))).toEqual([]);
  const hrefs = (title, row) =>
    [...section(title).querySelectorAll('tbody tr')[row].querySelectorAll('a')].map((link) =>
      decodeURIComponent(link.getAttribute('href')),
    );
  const portfolio = `${world.polaris.url}/portfolio/portfolios/${world.tenant.portfolioId}`;
  const application = `${portfolio}/portfolio-items/${world.api.application.id}`;
  expect([hrefs('Severity', 6).at(-1), hrefs('By application', 0).at(-1), hrefs('Severity', 0)[0]]).toEqual([
    portfolio,
    application,
    `${application}/projects/${world.api.id}/issues?filter=triage:status=not-dismissed,to-be-fixed&occurrence:severity=critical&derived:fix-by-status=overdue`,
  ]);
});

test('the lists show what is overdue, the most severe first, what people closed, and what each rule did', async () => {
  const world = await createWorld();
  const [declined, done, fixed, dismissed, low] = [...many(4), sast('src/Low.java', { severity: 'low' })];
  world.project.scan('SAST', [declined, done, fixed, dismissed, low, sast('src/test/T.java')]);
  await world.run();
  const keyOf = (issue) => world.ticketsOf(issue)[0].key;
  world.project.scan('SAST', [declined, done, dismissed, low]);
  for (const issue of [declined, dismissed]) world.site.setStatus(world.ticketsOf(issue)[0], 'Done', "Won't Do");
  await world.run();
  world.project.triage.set(dismissed.id, { 'dismissal-reason': 'intentional' });
  world.project.triage.set(low.id, { 'fix-by': '2026-03-03T12:00:00Z' });
  world.project.triage.set(done.id, { 'fix-by': '2026-03-10T12:00:00Z' });
  world.clock.advance(32 * DAY);
  world.settings.rules = [
    { name: 'deadlines', enabled: false, stop: true },
    { name: 'idle', stop: true },
  ];

  const { rows, section } = await reportOf(world);
  const ofDeclined = [
    'High',
    'SQL Injection | shop/api: src/File0.java:1',
    '2026-04-01 | 2 days late',
    `${keyOf(declined)} | closed as Won't Do on 2026-03-02`,
  ];
  expect(rows('Overdue findings')).toEqual([
    ['High', 'SQL Injection | shop/api: src/File1.java:1', '2026-03-10 | 24 days late', keyOf(done)],
    ofDeclined,
    ['Low', 'SQL Injection | shop/api: src/Low.java:1', '2026-03-03 | 31 days late', 'None'],
  ]);
  expect(section('Overdue findings').innerHTML).toContain(`href="${world.jira.url}/browse/${keyOf(done)}"`);
  expect([...section('Overdue findings').querySelectorAll('.label')].map(({ className }) => className)).toEqual([
    'label high',
    'label high',
    'label low',
  ]);
  expect(rows('Ticket closed')).toEqual([ofDeclined]);
  expect(rows('What each rule').toSorted()).toEqual([
    ['deadlines | turned off', '4 findings given a deadline'],
    ['idle', 'Nothing'],
    ["new-and-serious | not among the policy's rules", '4 findings marked to-be-fixed, 4 tickets opened'],
    ["test-code | not among the policy's rules", '1 finding dismissed'],
  ]);
});

test('what is overdue on another watched branch alone is listed, by calendar days', async () => {
  const world = await createWorld({ scope: { branches: 'release' } });
  const [issue] = many(1);
  world.project.scan('SAST', [issue], { branch: 'release' });
  world.project.triage.set(issue.id, { 'fix-by': '2026-03-01T08:00:00Z' });
  const { rows, tiles } = await reportOf(world);
  expect([tiles[2], rows('Overdue on other')]).toEqual([
    '0',
    [['High', expect.stringContaining('File0'), '2026-03-01 | 1 day late', 'None']],
  ]);
});

test('names stay text, the page can make no request, and no cell is a formula', async () => {
  const hostile = '"><img src=x onerror=alert(1)></style><script>alert(1)</script>';
  const world = await createWorld({ rules: [{ name: hostile, triage: { fixBy: '1d' }, ticket: true }], grace: '0d' });
  const formulas = ['=1+1', '+1', '-1', '@SUM(A1)', '\t=1', ' \r=1', '＝1', 'a;=1+1', 'a,"b"\n=1'];
  const project = world.tenant.addProject(hostile, `=cmd|' /C calc'!A0 \u202E${hostile}`);
  project.scan(
    'SAST',
    [hostile, ...formulas].map((text) => sast(text, { type: text })),
  );
  await world.run();
  world.site.assign(world.tickets[0], hostile);
  await world.run();
  const dismissed = sast('src/Dismissed.java');
  world.project.scan('SAST', [dismissed]);
  world.project.triage.set(dismissed.id, { 'dismissal-reason': 'other', comment: hostile });
  world.clock.advance(3 * DAY);

  const { document, text, rows } = await reportOf(world);
  for (const cell of [rows('By application')[0][0], rows('Overdue by')[1][0], rows('Accepted')[0][3]])
    expect(cell).toContain(hostile);
  expect(rows('Overdue findings')).toHaveLength(10);
  expect([
    ...document.querySelectorAll('script, img, image, iframe, object, [src], [onerror], link:not([href^="data:"])'),
  ]).toEqual([]);
  expect(text).not.toMatch(/@import|url\((?!#)|\u202E/);
  expect(document.querySelector('meta[http-equiv]').getAttribute('content')).toMatch(/^default-src 'none'/);

  const csv = (await reportOf(world, 'csv')).text;
  const records = parseCsv(csv, { bom: true });
  expect(records).toHaveLength(11);
  expect([...records.flat(), ...csv.split(/[;\n]/)].filter((cell) => /^[\s"]*[=+\-@＝]/.test(cell))).toEqual([]);
  expect(
    JSON.parse((await reportOf(world, 'json')).text)
      .findings.map(({ type }) => type)
      .toSorted(),
  ).toEqual([hostile, ...formulas].toSorted());
});

test('the table has each open finding once, with its branches, deadline and ticket', async () => {
  const world = await busyWorld();
  const { findings } = JSON.parse((await reportOf(world, 'json')).text);
  // Besides the default branches: four that only the release has, and one that is fixed on main alone.
  expect(findings).toHaveLength(truthOf(world, world.tenant.projects).length + 5);
  const [{ key }] = world.ticketsOf(world.library);
  const row = {
    application: 'shop',
    project: 'api',
    severity: 'critical',
    location: 'Lib 1.0',
    fixBy: '2026-03-09',
    fixByStatus: 'overdue',
    ticket: key,
    ticketState: 'open',
    source: 'polaris',
  };
  expect(findings.find(({ id }) => id === world.library.id)).toMatchObject({
    ...row,
    branches: ['main'],
    daysOverdue: 19,
  });
  const records = parseCsv((await reportOf(world, 'csv')).text, { bom: true, columns: true });
  expect(records.map(({ id }) => id)).toEqual(findings.map(({ id }) => id));
  expect(records.find(({ id }) => id === world.library.id)).toMatchObject({ ...row, vulnerabilities: 'CVE-2099-1' });
});

test('a thousand projects show the worst ten, and fold the rest away', { timeout: 180_000 }, async () => {
  const world = await createWorld();
  world.tenant.projects.length = 0;
  world.polaris.keepBodies = false;
  const issues = many(2);
  for (let index = 0; index < 1000; index++) {
    const project = world.tenant.addProject(`app-${index % 50}`, `p-${index}`);
    project.scan('SAST', issues);
    if (index >= 970) project.triage.set(issues[0].id, { 'fix-by': '2026-01-01T00:00:00Z' });
  }
  const { tiles, section, rows, text } = await reportOf(world);
  expect(tiles.slice(0, 3)).toEqual(['2,000', '2,000', '30']);
  const shown = [...section('By application').querySelector('table').querySelectorAll('.total')];
  expect(shown.map((row) => row.querySelector('.late').textContent)).toEqual([...Array(10).fill('1'), '20']);
  expect(section('By application').querySelectorAll('details:not([open]) .project')).toHaveLength(1000);
  expect([rows('Overdue findings').length, section('Overdue findings').querySelector('summary').textContent]).toEqual([
    30,
    '20 more findings',
  ]);
  expect(text.length).toBeLessThan(2_000_000);
});

describe('the command', () => {
  test('says what it wrote, and owns up to a missing ledger and to a project that it may not read', async () => {
    const desktop = await createDesktop();
    desktop.project.scan('SAST', many(2));
    desktop.tenant.addProject('shop', 'secret').forbidden = true;
    const { code, stdout } = await desktop.command(['report', '--out', 'Report.HTML']);
    const notices = /has not seen 2 projects[^]*shop\/secret: Polaris answered 403/;
    expect([code, stdout]).toEqual([
      1,
      expect.stringMatching(/^Wrote .*Report\.HTML: 2 open findings in 1 project, 0 overdue\./),
    ]);
    expect(stdout).toMatch(notices);
    expect(readFileSync(join(desktop.cwd, 'Report.HTML'), 'utf8')).toMatch(notices);
    expect(existsSync(join(desktop.cwd, '.polaris-triage'))).toBe(false);
  });

  test('keeps an earlier report when nothing can be read', async () => {
    const desktop = await createDesktop();
    desktop.project.forbidden = true;
    writeFileSync(join(desktop.cwd, 'r.csv'), 'earlier');
    expect(await desktop.command(['report', '--out', 'r.csv'])).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('nothing was written'),
    });
    expect(readFileSync(join(desktop.cwd, 'r.csv'), 'utf8')).toBe('earlier');
  });

  test.each([
    [[], /required option '--out/],
    [['--out', 'report.pdf'], /must end in \.html/],
    [['--out', 'none/report.csv'], /folder .*none does not exist/],
  ])('refuses %j before any request', async (args, message) => {
    const desktop = await createDesktop();
    expect(await desktop.command(['report', ...args])).toMatchObject({
      code: 2,
      stderr: expect.stringMatching(message),
    });
    expect(desktop.polaris.log).toEqual([]);
  });
});
