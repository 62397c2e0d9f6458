import { expect, test } from 'vitest';
import { explainFindings } from '../../cli/commands/explain.ts';
import { readQuery } from '../../cli/commands/explain-query.ts';
import { makePlan } from '../../cli/plan/plan.ts';
import { sast } from '../../sandbox/polaris/issues.ts';
import { withImports } from '../support/imports.ts';
import { doctorSays } from '../support/lifecycle.ts';
import { sarifResult } from '../support/sarif.ts';
import { createWorld, DAY, MINUTE } from '../support/world.ts';

const HOUR = 60 * MINUTE;
const finding = sast('src/A.java');
const DISMISS = { dismiss: 'intentional', comment: 'Not exposed.' };
const CRITICAL = { riskFactor: { 'business criticality': 'high' } };
const EMPTY = { status: 200, body: { _items: [], _collection: { itemCount: 0 } } };

/** Three projects of two applications, each with the same finding. The first application is labelled and critical. */
async function worldWith(rules, settings) {
  const world = await createWorld({ rules, ...settings });
  const { tenant } = world;
  const projects = [world.project, tenant.addProject('lab', 'toy'), tenant.addProject('lab', 'demo')];
  for (const project of projects) project.scan('SAST', [finding]);
  tenant.applications.shop = { labels: ['public'], risks: { 'Business Criticality': 'High' } };
  return Object.assign(world, {
    projects,
    dismissed: () => projects.filter((one) => world.triageOf(finding, one)['is-dismissed']).map(({ name }) => name),
  });
}
const dismissing = (when, settings) => worldWith([{ name: 'no', when, triage: DISMISS }], settings);
const portfolioCalls = ({ polaris }) =>
  polaris.log.filter(({ request }) => /label|risk|applications/i.test(request.path + String(request.query))).length;

test.each([
  [{ label: 'public' }, ['api', 'demo']],
  [{ not: { label: 'public' } }, ['toy']],
  [CRITICAL, ['api']],
  [{ riskFactor: { 'Business Criticality': ['Low', 'Medium'] } }, ['toy', 'demo']],
  [{ any: [CRITICAL, { label: 'public', project: 'toy' }] }, ['api']],
])('%j holds for %j', async (when, names) => {
  const world = await dismissing(when);
  world.projects[2].labels = ['public'];
  world.projects[1].branch('feature').labels = ['public'];
  await world.run();
  expect([world.dismissed(), portfolioCalls(world) <= 3]).toEqual([names, true]);
});

test.each([
  [{ label: 'public' }, /_labelName/, EMPTY],
  [{ label: 'public' }, /_labelName/, { status: 400 }],
  [CRITICAL, /risk-scoring/, { status: 403 }],
  [CRITICAL, /applications/, EMPTY],
])('while %j has no answer, neither its rule nor a later one dismisses (%s)', async (when, match, answer) => {
  for (const rules of [
    [{ name: 'no', when: { not: when }, triage: DISMISS }],
    [
      { name: 'keep', when, stop: true, triage: { status: 'to-be-fixed' } },
      { name: 'no', when: { tool: 'sast' }, triage: DISMISS },
    ],
  ]) {
    const world = await worldWith(rules);
    world.polaris.faults.push({ match, answer, times: Infinity });
    const { problems } = await world.attempt();
    expect([problems.length, world.writes()]).toEqual([3, []]);
    world.polaris.faults.length = 0;
    await world.run('sweep');
    expect(world.dismissed()).toEqual(['toy', 'demo']);
  }
});

test('with a role in the organization, a label that no project has is known not to hold', async () => {
  const world = await dismissing({ not: { label: ['retired', 'PUBLIC'] } });
  world.tenant.hasOrganizationRole = true;
  world.tenant.unusedLabels.push('retired');
  await world.run();
  expect(world.dismissed()).toEqual(['toy', 'demo']);
});

test('sweeps read the portfolio twice a day, and a change takes effect then', async () => {
  const world = await dismissing({ label: 'public', ...CRITICAL });
  await world.run();
  world.tenant.applications.lab = world.tenant.applications.shop;
  const calls = [];
  for (let sweeps = 0; sweeps < 3; sweeps++) {
    world.clock.advance(4 * HOUR);
    await world.run('sweep');
    calls.push([portfolioCalls(world), world.dismissed().length]);
  }
  expect(calls).toEqual([
    [0, 1],
    [0, 1],
    [3, 3],
  ]);
});

test('answers from yesterday are not used when the portfolio cannot be read', async () => {
  const world = await dismissing({ not: { label: 'public' } });
  await world.run();
  world.clock.advance(DAY);
  world.polaris.faults.push({ match: /_labelName/, answer: { status: 403 }, times: Infinity });
  world.projects[1].scan('SAST', [sast('src/B.java')]);
  expect([(await world.attempt('poll')).problems.length, world.writes()]).toEqual([1, []]);
});

test('an imported project has neither, so later rules go on', async () => {
  const rules = [
    { name: 'no', when: { any: [{ label: 'public' }, { not: CRITICAL }] }, triage: DISMISS },
    { name: 'rest', ticket: true },
  ];
  const world = withImports(await worldWith(rules, { imports: true }));
  await world.imported([sarifResult()]);
  expect(world.statuses()).toEqual(['To Do']);
});

test('plan and explain read the portfolio once, and store nothing', async () => {
  const world = await dismissing({ label: 'public', ...CRITICAL });
  expect(JSON.stringify(await makePlan(world.options()))).toContain('label is public, business criticality is high');
  expect(portfolioCalls(world)).toBe(3);
  const { explanations } = await explainFindings(world.options(), readQuery(finding.id));
  expect(explanations.map(({ rules }) => rules[0].conditions.map(({ truth }) => truth))).toEqual([
    [true, true],
    [false, false],
    [false, false],
  ]);
  expect(await world.ledger.portfolioAnswers.list()).toEqual([]);
});

test('doctor names a label, a factor or a category that Polaris does not have', async () => {
  const riskFactor = { 'Business Criticality': ['High', 'Extreme'], Exposure: 'Public' };
  const world = await dismissing({ label: ['public', 'pubic'], riskFactor });
  expect(await doctorSays(world, 'failed')).toEqual([
    expect.stringContaining('no project with the label "pubic"'),
    expect.stringMatching(/no risk factor "Business Criticality: Extreme". It has .*Criticality: High/),
    expect.stringContaining('no risk factor "Exposure: Public"'),
  ]);
  world.tenant.hasOrganizationRole = true;
  world.tenant.riskScoring.isEnabled = false;
  expect(await doctorSays(world, 'failed')).toEqual([
    'Polaris has no label "pubic". It has "public".',
    expect.stringContaining('Risk scoring is off'),
  ]);
  expect(await doctorSays(world, 'ok')).toContain('label "public" holds for 1 of 3 projects.');
});
