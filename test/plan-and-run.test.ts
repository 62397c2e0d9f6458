/** Cases in which `plan` and the pass after it could differ. The fault test compares the two on random histories. */
import { describe, expect, test } from 'vitest';
import { makePlan } from '../cli/plan/plan.ts';
import { planLines } from '../cli/plan/table.ts';
import { findingById, requestTriage } from '../functions/lib/ledger/work.ts';
import { issue } from '../sandbox/coverity/issues.ts';
import { sast, sca } from '../sandbox/polaris/issues.ts';
import { coverityWorld, idOf } from './support/coverity.ts';
import {
  commentsOn,
  cve,
  DEPLOYMENTS,
  polarisComments,
  problemsOf,
  readable,
  RULES,
  ticketed,
} from './support/lifecycle.ts';
import { coveredBy, createWorld, DAY, DISMISS_TESTS, many, TICKET_NEW } from './support/world.ts';

/** The plan's actions, other than deadlines and statuses. Making the plan must write nothing. */
async function planned(world) {
  const before = world.writes().length;
  const { steps } = await makePlan(world.options());
  expect(world.writes()).toHaveLength(before);
  return steps.filter(({ kind }) => kind !== 'fixBy' && kind !== 'status').map(({ action }) => action);
}

describe.each(DEPLOYMENTS)('on Jira %s', (deployment) => {
  const [a, b] = many(2);

  test('a new rule that dismisses a finding closes its ticket, and the comments give the expiry', async () => {
    const world = await ticketed(deployment, [a]);
    world.settings.rules = [
      {
        name: 'later',
        when: { tool: 'sast' },
        triage: { dismiss: 'intentional', comment: 'Accepted', expires: '30d' },
      },
      ...RULES,
    ];
    expect(await planned(world)).toEqual([expect.stringMatching(/^dismiss as intentional/), 'close SEC-1']);
    await world.run();
    expect(commentsOn(world.ticket)).toEqual([expect.stringContaining('dismissed as intentional until 2026-04-01')]);

    world.settings.rules = RULES;
    world.clock.advance(31 * DAY);
    expect(await planned(world)).toContain('reopen SEC-1');
    await world.run();
    expect(commentsOn(world.ticket)[1]).toContain('Its dismissal has expired, as it was until 2026-04-01');
  });

  test("a CVE that arrives after a person closed its group's ticket gets a new ticket", async () => {
    const world = await ticketed(deployment, [cve(1)], { tool: 'SCA' });
    world.site.setStatus(world.ticket, 'Done', "Won't Do");
    world.project.scan('SCA', [cve(1), cve(2)]);
    expect(await planned(world)).toEqual(['open ticket in SEC']);
    await world.run();
    expect(world.tickets.map(coveredBy)).toEqual([[cve(1).id], [cve(2).id]]);
  });

  test.each(['component', 'finding'])(
    'a declined CVE that is back in a patch release names its ticket, though no pass saw the decline (grouped by %s)',
    async (groupBy) => {
      const world = await ticketed(deployment, [cve(1)], {
        tool: 'SCA',
        rules: [{ ...TICKET_NEW, ticket: { groupBy } }],
      });
      world.site.setStatus(world.ticket, 'Done', "Won't Do");
      await world.scanned([sca('Lib', '1.0.1', 'CVE-2099-1')]);
      expect(readable(world.tickets[1].fields.description)).toMatch(/SEC-1.* was closed as "Won't Do" for CVE-2099-1/);
    },
  );

  test('a closing dismisses a finding that the same pass marks to-be-fixed', async () => {
    const lifecycle = { resolutions: { "Won't Do": 'intentional' } };
    const world = await ticketed(deployment, [a], { rules: [TICKET_NEW], lifecycle });
    world.site.setStatus(world.ticket, 'Done', "Won't Do");
    world.settings.rules = [{ name: 'mark', triage: { status: 'to-be-fixed' } }];
    expect(await planned(world)).toEqual(['dismiss as intentional']);
    await world.run();
    expect(world.triageOf(a).status).toBe('dismissed');
  });

  test.each([
    [
      'its only branch is deleted',
      async (world) => {
        await world.scanned([a, b], { branch: 'release/1' });
        world.project.deleteBranch('release/1');
      },
    ],
    [
      'its fix arrives with a new default branch',
      async (world) => {
        await world.scanned([a, b]);
        world.project.makeDefault('trunk');
        world.project.scan('SAST', [a]);
      },
    ],
  ])("a finding's ticket gets one comment when %s", async (_, lose) => {
    const world = await ticketed(deployment, [a], { scope: { branches: ['release/*'] } });
    await lose(world);
    expect(await planned(world)).toEqual(['comment on SEC-2']);
    await world.run();
    await world.expectQuiet();
    expect(world.tickets.map(commentsOn)).toEqual([[], [expect.stringContaining('The watched branches have changed')]]);
    expect(await problemsOf(world)).toEqual([expect.stringContaining('SEC-2 is open and can no longer be followed')]);
  });

  test('the tickets of a deleted project get a comment', async () => {
    const world = await ticketed(deployment, [a]);
    world.tenant.deleteProject(world.project);
    expect(await planned(world)).toEqual(['comment on SEC-1']);
    await world.run();
    expect(commentsOn(world.ticket)).toHaveLength(1);
  });
});

test('the tickets that wait for a limit are folded into totals by Jira project, and --all lists them', async () => {
  const routes = [{ when: { path: 'pay/**' }, project: 'PAY' }];
  const world = await createWorld({ rules: [TICKET_NEW], routes, limits: { ticketsPerProjectPerDay: 2 } });
  world.site.addProject('PAY');
  world.project.scan('SAST', [
    sast('src/First.java', { severity: 'critical' }),
    ...many(200, { severity: 'low' }),
    ...many(100, {}, 'pay'),
  ]);
  const plan = await makePlan(world.options());
  const lines = planLines(plan);
  expect(lines.join('\n')).toMatch(/JIRA PROJECT +LATER TICKETS +FINDINGS\n +PAY +99 +99\n +SEC +200 +200\n/);
  expect(lines.length).toBeLessThan(25);
  expect(planLines(plan, true).filter((line) => line.includes('(later)'))).toHaveLength(299);
});

test('a status that a person has set and taken back in Coverity is in neither the plan nor the pass', async () => {
  const world = await coverityWorld({ rules: [DISMISS_TESTS] });
  const [touched, untouched] = ['A', 'B'].map((name) => issue(`src/test/${name}.java`));
  world.project.scan([touched, untouched]);
  for (const DISMISS of ['TO_BE_FIXED', 'NOT_DISMISSED']) world.project.triage.set(touched.key, { DISMISS });
  const { steps } = await makePlan(world.options());
  expect(steps.flatMap(({ findings }) => findings.map(({ id }) => id))).toEqual([idOf(untouched)]);
  await world.run();
  expect([touched, untouched].map(world.statusOf)).toEqual(['not-triaged', 'dismissed-intentional']);
});

test("a closing's dismissal that Coverity's history rules out is not listed in place of a rule's", async () => {
  const lifecycle = { resolutions: { 'False Positive': 'false-positive' } };
  const world = await coverityWorld({ rules: [TICKET_NEW], lifecycle });
  const touched = issue('src/test/A.java');
  world.project.scan([touched]);
  await world.run();
  for (const DISMISS of ['TO_BE_FIXED', 'NOT_DISMISSED']) world.project.triage.set(touched.key, { DISMISS });
  world.site.setStatus(world.tickets[0], 'Done', 'False Positive');
  world.settings.rules = [DISMISS_TESTS];
  await world.loseLedger();
  expect(await planned(world)).toEqual([]);
  await world.run();
  expect(world.statusOf(touched)).toBe('not-triaged');
});

test('a link that was requested before and after a migration of Jira is listed once', async () => {
  const [a] = many(1);
  const world = await ticketed('cloud', [a], { jira: { linkBack: false } });
  const comment = 'Tracked in Jira as SEC-1';
  for (const ticketId of ['10000', '20000']) {
    const task = {
      change: { kind: 'link', ticketId, comment },
      rule: 'new',
      reason: '',
      findings: [findingById(a.id)],
    };
    await requestTriage(world.ledger.of(world.project.id), { tasks: [task] });
  }
  const { steps } = await makePlan(world.options());
  expect(steps.map(({ kind, findings }) => [kind, findings.length])).toEqual([['link', 1]]);
  await world.run();
  expect(polarisComments(world, a).filter((text) => text === comment)).toHaveLength(1);
});
