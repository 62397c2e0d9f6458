/**
 * Safeguards whose absence only a rare history of the fault test shows. Each test here fails when
 * `MODEL_MUTATION=<the name of its group>` takes its safeguard out.
 */
import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { sast } from '../sandbox/polaris/issues.ts';
import { MUTATIONS, mutator } from './model/mutations.ts';
import { importWorld } from './support/imports.ts';
import { problemsOf, RULES, sweeps, ticketed } from './support/lifecycle.ts';
import { sarifResult } from './support/sarif.ts';
import { squoreWorld, violation } from './support/squore.ts';
import { createWorld, MINUTE } from './support/world.ts';

test.each(Object.entries(MUTATIONS))('the mutation %s still applies to the product', (name, edits) => {
  for (const [file] of edits) {
    const code = readFileSync(new URL(`../${file}`, import.meta.url), 'utf8');
    expect(mutator(name)(file, code)).not.toBe(code);
  }
});

describe('claim', () => {
  test('a ticket whose create got no response is not opened again while search does not show it', async () => {
    const world = await createWorld({ rules: RULES });
    world.site.searchLagMs = 4 * MINUTE;
    world.project.scan('SAST', [sast('src/A.java')]);
    world.jira.faults.push({ match: /issue\/bulk\?/, answer: 'drop', afterEffect: true });
    await world.attempt();
    expect(world.tickets).toHaveLength(1);

    world.clock.advance(MINUTE);
    await world.attempt();
    expect(world.tickets).toHaveLength(1);
    expect((await sweeps(world, 2)).problems).toEqual([]);
    expect(world.tickets).toHaveLength(1);
  });
});

describe.each([
  ['says so in a header', true],
  ['does not say so', false],
])('dead-token-check, where Jira serves a dead token as anonymous and %s', (_, reportsLoginFailure) => {
  /** Makes a full pass with a dead token, and then stores a live one. */
  async function passWithDeadToken(world) {
    Object.assign(world.site, { reportsLoginFailure, token: 'expired' });
    const outcome = await world.attempt();
    world.site.token = world.secrets.JIRA_API_TOKEN;
    return outcome;
  }

  test('an empty search does not end the adoption of tickets after a lost ledger', async () => {
    const world = await ticketed('cloud', [sast('src/A.java')]);
    await world.loseLedger();
    await passWithDeadToken(world);
    world.clock.advance(10 * MINUTE);
    await world.scanned([]);
    await sweeps(world, 1);
    expect(world.tickets.map(({ status }) => status)).toEqual(['Done']);
  });

  test('a ticket that cannot be seen is not taken for vanished', async () => {
    const world = await ticketed('cloud', [sast('src/A.java')]);
    const { problems } = await passWithDeadToken(world);
    expect(problems.join()).toContain('Jira rejected JIRA_API_TOKEN');
    expect((await problemsOf(world)).join()).not.toContain(world.ticket.key);
  });
});

describe('missing-tool', () => {
  test('an analysis that lists nothing of a tool closes no ticket of that tool', async () => {
    const world = await squoreWorld();
    const own = violation('src/brake.c');
    await world.analysed([own, violation('src/lamp.c', { tool: 'CPPCHECK' })]);
    await world.analysed([own]);
    expect(world.statuses()).toEqual(['To Do', 'To Do']);
  });
});

describe('partial-run', () => {
  test('a run that failed after some results closes no ticket of a result that it lacks', async () => {
    const world = await importWorld();
    const [a, b] = ['a', 'b'].map((name) => sarifResult({ uri: `src/${name}.js`, snippet: `eval(${name})` }));
    await world.imported([a, b]);
    await world.imported([a], { run: { invocations: [{ executionSuccessful: false }] } });
    expect(world.statuses()).toEqual(['To Do', 'To Do']);
  });
});
