/** The comparison of a pass with its plan must notice each kind of difference. The steps here are literal, not the planner's. */
import { expect, onTestFinished, test } from 'vitest';
import { MINUTE } from '../support/world.ts';
import { startMachine } from './machine/machine.ts';
import { watchPass } from './oracle/plan.ts';
import { polarisSource } from './sources/polaris.ts';

const SETUP = {
  seed: 1,
  width: 1,
  jira: { deployment: 'cloud', searchLagMs: 0, commentProperty: 'either' },
};

/** A project that the product knows, with a first scan of one serious finding that no pass has read. */
async function scannedProject(approval = 'none') {
  const machine = await startMachine(polarisSource, { ...SETUP, scanner: { approval } });
  onTestFinished(() => machine.close());
  const { scanner, clock } = machine;
  scanner.addProject('api', { isOld: true });
  await machine.pass('poll');
  const { id } = scanner.findings.find(({ serious, noise, tool }) => serious && !noise && tool === 'SAST');
  function scan(ids) {
    clock.advance(MINUTE);
    scanner.scan(scanner.projects()[0], { branch: 'main', tool: 'SAST', ids });
  }
  scan([id]);
  return {
    machine,
    scan,
    step: (kind, more) => ({ project: 'shop/api', kind, action: kind, findings: [{ id }], ...more }),
    pass: async () => {
      const compareWith = watchPass(machine);
      await machine.pass('full');
      return compareWith;
    },
  };
}

/** The steps match the pass, and no longer do once any step is dropped or doubled, or a wrong step is added. */
function expectExactly(compareWith, steps, wrongSteps) {
  expect(compareWith(steps)).toEqual({ differences: [], excused: [] });
  const differencesOf = (some) => compareWith(some).differences.join();
  for (const step of steps) {
    expect(differencesOf(steps.filter((other) => other !== step))).toContain('made, not listed');
    expect(differencesOf([...steps, step])).toMatch(/listed, not made|transitions listed/);
  }
  for (const step of wrongSteps) expect(differencesOf([...steps, step])).toContain('listed, not made');
}

test('triage, a new ticket and its link', async () => {
  const { step, pass } = await scannedProject();
  const steps = [step('fixBy', { action: 'fix by 2026-03-09' }), step('status'), step('ticket', { linksBack: true })];
  const compareWith = await pass();
  expectExactly(compareWith, steps, [step('dismiss'), step('close')]);
  expect(compareWith(steps.with(0, step('fixBy', { action: 'fix by 2026-03-10' }))).differences).toHaveLength(2);
  expect(compareWith(steps.with(2, step('ticket'))).differences).toEqual([expect.stringContaining('link to SEC-1')]);
});

test("a ticket's moves", async () => {
  const { scan, step, pass } = await scannedProject();
  const move = (kind) => step(kind, { ticket: 'SEC-1' });
  await pass();
  expect((await pass())([move('close')]).differences).toContain('SEC-1: listed, not made: close');
  scan([]);
  expectExactly(await pass(), [move('close')], ['reopen', 'refresh', 'escalate', 'strand', 'join'].map(move));
});

test('a write to Jira of a kind that no step stands for', async () => {
  const { machine, pass } = await scannedProject();
  await pass();
  const compareWith = await pass();
  expect(compareWith([]).differences).toEqual([]);
  machine.jira.log.push({ request: { method: 'DELETE', path: '/rest/api/3/issue/10000' }, reply: { status: 204 } });
  expect(compareWith([]).differences).toEqual(['made, not listed: DELETE /rest/api/3/issue/10000']);
});

test('only the moves of a ticket whose finding this pass sent to an approver are excused', async () => {
  const { pass } = await scannedProject('holds');
  const first = (await pass())([]);
  expect(first.excused.map(({ key }) => key)).toEqual(['SEC-1']);
  expect(first.differences).toContainEqual(expect.stringContaining('made, not listed: a ticket in api'));
  expect((await pass())([]).excused).toEqual([]);
});
