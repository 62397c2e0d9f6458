import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { parseHTML } from 'linkedom';
import { writeReport } from '../../cli/commands/report.ts';
import { importUpload } from '../../functions/lib/runtime/sources.ts';
import { readSarif } from '../../functions/lib/sources/sarif/read.ts';
import { dast, sca } from '../../sandbox/polaris/issues.ts';
import { sarifFile, sarifLog, sarifRun } from './sarif.ts';
import { scratch } from './synthesize.ts';
import { createWorld, DAY, many } from './world.ts';

/** An element's text, with a bar before each line in small print. */
function textOf({ childNodes }) {
  return [...childNodes].map((node) => (node.tagName === 'SMALL' ? ' | ' : '') + node.textContent).join('');
}

export async function reportOf(world, format = 'html', more = {}) {
  world.polaris.log.length = world.jira.log.length = 0;
  const written = await writeReport(world.options(more), join(scratch(), `report.${format}`), format);
  const text = readFileSync(written.out, 'utf8');
  if (format !== 'html') return { ...written, text };
  const { document } = parseHTML(text);
  const section = (title) =>
    [...document.querySelectorAll('section')].find((one) => one.firstChild.textContent.startsWith(title));
  const rows = (title) =>
    [...section(title).querySelectorAll('tbody tr')].map((row) =>
      [...row.querySelectorAll('th, td:not(.picture)')].map(textOf),
    );
  const answers = [...document.querySelectorAll('.answers div')].map((one) =>
    [...one.querySelectorAll('p')].map(textOf).join(' '),
  );
  const tiles = [...document.querySelectorAll('dd')].map((tile) => tile.firstChild.textContent);
  return { ...written, text, document, section, rows, tiles, answers };
}

/** The open findings of some projects, worked out from the sandbox's state without its API. */
export function truthOf({ clock }, projects) {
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

/** A row of counts: by fix-by status, and in all. */
export function countsOf(open) {
  return [...[0, 1, 2, 3].map((status) => open.filter((one) => one.status === status)), open].map(({ length }) =>
    String(length),
  );
}

/** Imports SARIF results, as the project shop/api unless told otherwise. */
export function importResults(world, results, to = { application: 'shop', project: 'api' }) {
  const { policy, now } = world.options();
  const upload = readSarif([sarifFile(sarifLog(sarifRun(results)))]);
  return importUpload({ policy, now, ledger: world.ledger }, upload, to);
}

/** Three projects with every severity and fix-by status, dismissals by policy and by people, and a second branch. */
export async function busyWorld() {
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
