import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { readQuery } from '../cli/commands/explain-query.ts';
import { explainFindings, matchLines, noMatchLines } from '../cli/commands/explain.ts';
import { writeReport } from '../cli/commands/report.ts';
import { makePlan } from '../cli/plan/plan.ts';
import { planLines } from '../cli/plan/table.ts';
import { importUpload } from '../functions/lib/runtime/sources.ts';
import { readSarif } from '../functions/lib/sources/sarif/read.ts';
import { sast } from '../sandbox/polaris/issues.ts';
import { sarifFile, sarifLog, sarifResult, sarifRun } from './support/sarif.ts';
import { scratch } from './support/synthesize.ts';
import { createWorld, DAY, many, TICKET_NEW } from './support/world.ts';

const hasRead = (world, { id }) => world.polaris.log.some(({ request }) => request.query.get('projectId') === id);
const planOf = (world, only) => makePlan(world.options({ only }));
const idsOf = (plan, fits) =>
  plan.steps.filter(({ fitsToday }) => fitsToday === fits).map(({ findings }) => findings[0].id);

describe('among equal severities the riskier go first', () => {
  const limits = { ticketsPerProjectPerDay: 3 };

  test('in the plan and in the pass', async () => {
    const world = await createWorld({ rules: [TICKET_NEW], limits });
    const leaks = many(3, { type: 'Resource Leak', cwe: 404 }).map((one, index) => ({ ...one, id: `0${index}` }));
    const injections = [...many(2), sast('src/Hql.java', { cwe: 564 })];
    world.project.scan('SAST', [...leaks, ...injections]);
    const plan = await planOf(world);
    expect(idsOf(plan, true).toSorted()).toEqual(injections.map(({ id }) => id).toSorted());
    await world.run();
    expect([...leaks, ...injections].map((one) => world.ticketsOf(one).length)).toEqual([0, 0, 0, 1, 1, 1]);
  });

  test('for imported findings too', async () => {
    const world = await createWorld({ imports: true, rules: [TICKET_NEW], limits });
    const rules = [404, 89].map((cwe) => ({ id: `rule-${cwe}`, properties: { tags: [`external/cwe/cwe-${cwe}`] } }));
    const results = Array.from({ length: 15 }, (_, index) =>
      sarifResult({ rule: index < 12 ? 'rule-404' : 'rule-89', uri: `src/${index < 12 ? 'leak' : 'sql'}${index}.js` }),
    );
    const upload = readSarif([sarifFile(sarifLog(sarifRun(results, { rules })))]);
    await importUpload({ ...world.options(), ledger: world.ledger }, upload, { application: 'lab', project: 'web' });
    await world.run();
    expect(world.tickets.map(({ fields }) => /sql|leak/.exec(fields.summary)[0])).toEqual(['sql', 'sql', 'sql']);
  });
});

describe('plan', () => {
  test('shows which tickets fit the limits, less what today has used', async () => {
    const world = await createWorld({ rules: [TICKET_NEW], limits: { ticketsPerProjectPerDay: 3, ticketsPerDay: 4 } });
    world.project.scan('SAST', many(2));
    await world.run();
    const critical = many(2, { severity: 'critical' }, 'core');
    world.project.scan('SAST', [...many(2), ...critical]);
    world.tenant.addProject('shop', 'web').scan('SAST', many(2, {}, 'web'));
    const plan = await planOf(world);
    expect(plan.steps.map(({ project, fitsToday, overLimit }) => [project, fitsToday, overLimit])).toEqual([
      ['shop/api', true, undefined],
      ['shop/api', false, 'ticketsPerProjectPerDay'],
      ['shop/web', true, undefined],
      ['shop/web', false, 'ticketsPerDay'],
    ]);
    const text = planLines(plan).join('\n');
    expect(planLines(plan, true).join('\n')).toContain(`${idsOf(plan, false)[0]}  open ticket in SEC (later)`);
    expect(text).toMatch(
      /room for 2 tickets[^]*PerProjectPerDay \(3, of which today has used 2\)[^]*ticketsPerDay \(4, of/,
    );
    expect(planLines(plan, true).join('\n')).toContain(critical[0].id);
    expect((await world.run()).ticketsOpened).toHaveLength(2);
    world.clock.advance(DAY);
    const tomorrow = await planOf(world);
    expect([idsOf(tomorrow, true).length, idsOf(tomorrow, false), tomorrow.warnings]).toEqual([2, [], []]);
  });

  test('names the routes that match nothing, and not one whose findings have their tickets', async () => {
    const routes = ['shop', 'shpo'].map((application) => ({ when: { application }, labels: ['team'] }));
    const world = await createWorld({ rules: [TICKET_NEW], routes });
    world.project.scan('SAST', many(1));
    await world.run();
    expect(planLines(await planOf(world))).toContain(
      'Routes that match no open finding: routes[1] (application is shpo).',
    );
  });

  test('and report read only the application or project that is asked for', async () => {
    const world = await createWorld({ rules: [TICKET_NEW] });
    const others = [world.tenant.addProject('shop', 'web'), world.tenant.addProject('bank', 'api')];
    for (const project of [world.project, ...others]) project.scan('SAST', many(1));
    const names = async (only) => Object.keys((await planOf(world, only)).byProject);
    expect(await names({ application: 'Bank' })).toEqual(['bank/api']);
    expect(others.map((project) => hasRead(world, project))).toEqual([false, true]);
    expect(await names({ application: 'shop', project: 'api' })).toEqual(['shop/api']);
    expect(await names({ project: '*/api' })).toEqual(['bank/api', 'shop/api']);
    await expect(names({ project: 'api' })).rejects.toThrow('could be');
    await expect(names({ application: 'shpo' })).rejects.toThrow(
      'There is no application "shpo". Did you mean "shop"?',
    );
    const options = world.options({ only: { application: 'shop' } });
    expect(await writeReport(options, join(scratch(), 'r.csv'), 'csv')).toMatchObject({ projects: 2, findings: 2 });
    const { out } = await writeReport(options, join(scratch(), 'r.html'), 'html');
    expect(readFileSync(out, 'utf8')).toContain('<h1>Security findings in shop</h1>');
  });
});

describe('explain', () => {
  const inOrders = [10, 20, 30, 40].map((line) => sast('src/shop/Orders.java', { line, severity: 'low' }));
  const query = sast('src/shop/Query.java', { line: 88 });

  async function explaining() {
    const world = await createWorld({ rules: [{ ...TICKET_NEW, when: { severity: 'high' } }] });
    const web = world.tenant.addProject('shop', 'web');
    world.project.scan('SAST', [query, ...inOrders]);
    web.scan('SAST', [sast('web/Query.java', { severity: 'low' })]);
    await world.run();
    async function ask(given) {
      world.polaris.log.length = 0;
      const read = readQuery(given);
      const found = await explainFindings(world.options(), read);
      const lines = found.explanations.length > 0 ? matchLines(read, found.explanations) : noMatchLines(read, found);
      const hasReadWeb = hasRead(world, web);
      return { ...found, ids: found.explanations.map(({ id }) => id), text: lines.join('\n'), hasReadWeb };
    }
    return { ask, web };
  }

  test('takes a ticket key or the start of an id, and reads only the project that the ledger names', async () => {
    const { ask } = await explaining();
    for (const given of ['sec-1', 'https://a.example.com/browse/SEC-1?x=1', query.id.slice(0, 8).toLowerCase()])
      expect(await ask(given)).toMatchObject({ ids: [query.id], hasReadWeb: false });
    expect(await ask(inOrders[0].id.slice(0, 8))).toMatchObject({ ids: [inOrders[0].id], hasReadWeb: true });
    expect(await ask('SEC-9')).toMatchObject({
      text: expect.stringContaining('has no ticket SEC-9'),
      hasReadWeb: false,
    });
  });

  test('takes a file and a line, and says when several or none match', async () => {
    const { ask, web } = await explaining();
    for (const given of ['Query.java:88', String.raw`C:\work\src\shop\Query.java:88:5`, '…/shop/Query.java'])
      expect((await ask(given)).ids).toEqual([query.id]);
    expect((await ask('Query.java')).text).toMatch(/^2 findings match Query\.java\.\n\nshop\/api[^]*\nshop\/web/);
    expect((await ask('Orders.java')).text).toMatch(/^4 findings match .*(\n {2}\w{32} {2}shop\/api: low .*){4}$/);
    expect((await ask('shop/Query.java:87')).text).toMatch(/^No finding is on line 87.*\n.*Query\.java:88$/);
    expect((await ask('uery.java')).text).toContain('No watched branch in scope holds a finding in uery.java');
    web.forbidden = true;
    expect(await ask('Query.java')).toMatchObject({ ids: [query.id], problems: [expect.stringMatching(/web.*403/)] });
  });

  test.each(['', '*', 'src/*.java', 'not an id!'])('refuses %j', (given) => {
    expect(() => readQuery(given)).toThrow('That is not a finding id, a ticket key or a file');
  });
});
