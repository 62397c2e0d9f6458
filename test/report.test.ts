import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { parse as parseCsv } from 'csv-parse/sync';
import { parseHTML } from 'linkedom';
import { describe, expect, test } from 'vitest';
import { writeReport } from '../cli/report/report.ts';
import { dast, sast, sca } from '../sandbox/polaris/issues.ts';
import { createDesktop } from './support/command.ts';
import { scratch } from './support/synthesize.ts';
import { createWorld, DAY, many } from './support/world.ts';

async function reportOf(world, format = 'html') {
  world.polaris.log.length = world.jira.log.length = 0;
  const written = await writeReport(world.options(), join(scratch(), `report.${format}`), format);
  const text = readFileSync(written.out, 'utf8');
  if (format !== 'html') return { ...written, text };
  const { document } = parseHTML(text);
  const section = (title) =>
    [...document.querySelectorAll('section')].find((one) => one.firstChild.textContent.startsWith(title));
  const rows = (title) =>
    [...section(title).querySelectorAll('tbody tr')].map((row) => [...row.children].map((cell) => cell.textContent));
  const tiles = [...document.querySelectorAll('dd')].map((tile) => tile.firstChild.textContent);
  return { ...written, text, document, section, rows, tiles };
}

/** The open findings of some projects, worked out from the sandbox's state without its API. */
function truthOf({ clock }, projects) {
  return projects.flatMap((project) => {
    const latest = project.latestScans(project.defaultBranch);
    const byId = new Map(
      latest.flatMap((scan) => [...scan.issues.values()].map((issue) => [issue.id, { scan, issue }])),
    );
    return [...byId.values()].flatMap(({ scan, issue }) => {
      const triage = project.triage.current(issue.id);
      const left = (Date.parse(triage['fix-by']) - clock.now()) / DAY;
      const severity = issue.occurrenceProperties.find(({ key }) => key === 'severity').value;
      const one = {
        severity: severity === 'Not Specified' ? 'unrated' : severity,
        status: [left < 0, left <= 7, left > 7, true].indexOf(true),
        isNew: !scan.previous?.issues.has(issue.id),
        age: (clock.now() - Date.parse(project.firstDetectedOn(scan, issue))) / DAY,
      };
      return triage.status === 'dismissed' ? [] : [one];
    });
  });
}

function expectedRows(world, title, projects) {
  const open = truthOf(world, projects);
  const counts = (some) =>
    [...[0, 1, 2, 3].map((status) => some.filter((one) => one.status === status)), some].map(({ length }) =>
      String(length),
    );
  const bySeverity = ['Critical', 'High', 'Medium', 'Low', 'Informational', 'Unrated']
    .map((name) => [name, ...counts(open.filter(({ severity }) => severity === name.toLowerCase()))])
    .filter((row) => row.at(-1) !== '0');
  return [[title, ...counts(open)], ...bySeverity];
}

/** Three projects with every severity and fix-by status, dismissals by policy and by people, and a second branch. */
async function busyWorld() {
  const world = await createWorld({ scope: { branches: 'release' } });
  const { project: api, tenant, clock } = world;
  const [web, site] = [tenant.addProject('shop', 'web'), tenant.addProject('blog', 'site', { dast: true })];
  const severities = ['critical', 'high', 'medium', 'low', 'informational', 'Not Specified'];
  const code = severities.flatMap((severity, index) => many(index + 2, { severity }, severity));
  const noise = many(3, {}, 'src/test');
  const library = sca('Lib', '1.0', 'CVE-2099-1', { severity: 'critical' });
  api.scan('SAST', [...code.slice(0, 20), ...noise]);
  api.scan('SCA', [library]);
  api.scan('SAST', [...code.slice(0, 2), ...many(4, {}, 'release-only')], { branch: 'release' });
  site.scan('DAST', [dast('https://blog.example.com/')]);
  await world.run();
  clock.advance(25 * DAY);
  api.scan('SAST', [...code.slice(1), ...noise]);
  web.scan('SAST', [...code.slice(0, 7), noise[0]]);
  await world.run();
  api.triage.set(code[1].id, { 'dismissal-reason': 'false-positive' });
  api.triage.set(code[12].id, { 'fix-by': new Date(clock.now() - 40 * DAY).toISOString() });
  clock.advance(DAY);
  return Object.assign(world, { api, web, dastSite: site, code, library });
}

test.each(['shown', 'implied', 'null'])(
  "the figures equal the sandbox's own, where an untriaged status is %s",
  async (untriagedStatus) => {
    const world = await busyWorld();
    world.tenant.quirks.untriagedStatus = untriagedStatus;
    const { api, web, dastSite } = world;
    const { rows, tiles, problems, warnings } = await reportOf(world);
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

    expect(rows('Severity')).toEqual(expectedRows(world, 'All severities', [api, web, dastSite]));
    expect(rows('By application')).toEqual([
      ...expectedRows(world, 'shop', [api, web]),
      ...expectedRows(world, 'blog', [dastSite]),
    ]);
    expect(rows('By project')).toEqual(
      [api, web, dastSite].flatMap((one) => expectedRows(world, `${one.application.name}/${one.name}`, [one])),
    );
  },
);

test('an empty portfolio, and one without findings, give zeros', async () => {
  const world = await createWorld();
  const unscanned = await reportOf(world);
  world.tenant.projects.length = 0;
  for (const { tiles, rows, text, problems } of [unscanned, await reportOf(world)]) {
    expect([tiles, rows('Severity'), problems]).toEqual([
      ['0', '0', '0', '0', '–', '–'],
      expectedRows(world, 'All severities', []),
      [],
    ]);
    expect(text).not.toMatch(/NaN|undefined|Infinity|<svg/);
  }
  expect(JSON.parse((await reportOf(world, 'json')).text)).toEqual({
    incomplete: [expect.stringContaining('No project is in scope')],
    findings: [],
  });
  expect(parseCsv((await reportOf(world, 'csv')).text, { bom: true })).toHaveLength(1);
});

test('each figure links to the narrowest page of Polaris that holds its findings', async () => {
  const world = await busyWorld();
  const { section } = await reportOf(world);
  const cells = ['Severity', 'By application', 'By project'].flatMap((title) => [
    ...section(title).querySelectorAll('td'),
  ]);
  expect(cells.filter((cell) => (cell.textContent === '0') === Boolean(cell.querySelector('a')))).toEqual([]);
  const hrefs = (title, row) =>
    [...section(title).querySelectorAll('tbody tr')[row].querySelectorAll('a')].map((link) =>
      decodeURIComponent(link.getAttribute('href')),
    );
  const portfolio = `${world.polaris.url}/portfolio/portfolios/${world.tenant.portfolioId}`;
  const application = `${portfolio}/portfolio-items/${world.api.application.id}`;
  expect([hrefs('Severity', 0).at(-1), hrefs('By application', 0).at(-1), hrefs('By project', 1)[0]]).toEqual([
    portfolio,
    application,
    `${application}/projects/${world.api.id}/issues?filter=triage:status=not-dismissed,to-be-fixed&occurrence:severity=critical&derived:fix-by-status=overdue`,
  ]);
});

test('the lists show what is overdue with and without a ticket, what people closed, and what each rule did', async () => {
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
    'High SQL Injectionshop/api: src/File0.java:1',
    '2026-04-012 days late',
    `${keyOf(declined)}closed as Won't Do on 2026-03-02`,
  ];
  expect(rows('Most overdue')).toEqual([
    ['High SQL Injectionshop/api: src/File1.java:1', '2026-03-1024 days late', keyOf(done)],
    ofDeclined,
  ]);
  expect(section('Most overdue').innerHTML).toContain(`href="${world.jira.url}/browse/${keyOf(done)}"`);
  expect(rows('Overdue without')).toEqual([
    ['Low SQL Injectionshop/api: src/Low.java:1', '2026-03-0331 days late', 'None'],
  ]);
  expect(rows('Closed by')).toEqual([ofDeclined]);
  expect(rows('What each rule').toSorted()).toEqual([
    ['deadlinesturned off', '4 findings given a deadline'],
    ['idle', 'Nothing'],
    ["new-and-seriousnot among the policy's rules", '4 findings marked to-be-fixed, 4 tickets opened'],
    ["test-codenot among the policy's rules", '1 finding dismissed'],
  ]);
});

describe('open findings over time', () => {
  test("end at today's open count, with each tool's last scan standing however old it is", async () => {
    const world = await createWorld();
    world.project.scan('SCA', [sca('Lib', '1.0', 'CVE-2099-1')]);
    world.clock.advance(200 * DAY);
    world.project.scan('SAST', [...many(5), ...many(2, {}, 'src/test')]);
    await world.run();
    const { section, tiles } = await reportOf(world);
    expect(tiles[0]).toBe('6');
    expect(section('Open findings').textContent).toMatch(
      /1 on 2026-06-21 and 6 on 2026-09-18\. A forecast needs 7 days/,
    );
    expect(section('Open findings').innerHTML).toMatch(/^(?![^]*Forecast)[^]*<svg[^]*Today 6/);
  });

  test.each([
    [
      2,
      /10 on 2026-03-02 and 28 on 2026-03-11\. The dashed line is a linear forecast.* about 46 on 2026-03-20/,
      'Forecast 46',
    ],
    [-1, /about 0 on 2026-03-20/, 'Forecast 0'],
  ])('that change by %i a day get a labelled forecast', async (step, sentence, label) => {
    const world = await createWorld();
    for (let day = 0; day < 10; day++) {
      world.clock.advance(day > 0 ? DAY : 0);
      world.project.scan('SAST', many(10 + step * day));
    }
    const section = (await reportOf(world)).section('Open findings');
    expect(section.textContent).toMatch(sentence);
    expect(section.querySelector('svg').textContent).toContain(label);
  });
});

test('taking on a project is not forecast as growth', async () => {
  const world = await createWorld();
  for (let scan = 0; scan < 4; scan++) {
    world.clock.advance(3 * DAY);
    world.project.scan('SAST', many(10));
  }
  world.tenant.addProject('shop', 'large').scan('SAST', many(500));
  expect((await reportOf(world)).section('Open findings').textContent).toMatch(/510 on 2026-03-14.*about 510 on/);
});

test('what is overdue on another watched branch alone is listed, by calendar days', async () => {
  const world = await createWorld({ scope: { branches: 'release' } });
  const [issue] = many(1);
  world.project.scan('SAST', [issue], { branch: 'release' });
  world.project.triage.set(issue.id, { 'fix-by': '2026-03-01T08:00:00Z' });
  expect((await reportOf(world)).rows('Overdue without')).toEqual([
    [expect.stringContaining('File0'), '2026-03-011 day late', 'None'],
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
  world.clock.advance(3 * DAY);

  const { document, text, rows } = await reportOf(world);
  expect(rows('By application')[0][0]).toBe(hostile);
  expect(rows('Most overdue')).toHaveLength(10);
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
  const shown = [...section('By project').querySelector('table').querySelectorAll('.total')];
  expect(shown.map((row) => row.children[1].textContent)).toEqual(Array(10).fill('1'));
  expect(section('By project').querySelectorAll('details:not([open]) .total')).toHaveLength(990);
  expect([rows('Overdue without').length, section('Overdue without').querySelector('p').textContent]).toEqual([
    25,
    expect.stringMatching(/^30 findings/),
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
