import { expect } from 'vitest';
import { collect, independently } from '../../cli/doctor/check.ts';
import { checkJira } from '../../cli/doctor/jira.ts';
import { checkPolaris } from '../../cli/doctor/polaris.ts';
import { releaseProject } from '../../cli/commands/release.ts';
import { readStatus } from '../../cli/commands/status.ts';
import { readOnlyInvocation } from '../../cli/read-only.ts';
import { openJiraConnection } from '../../functions/tickets/context.ts';
import { sca } from '../../sandbox/polaris/issues.ts';
import { createWorld, MINUTE, NO_LIMITS, textOf } from './world.ts';

export const DEPLOYMENTS = ['cloud', 'datacenter'];
export const RULES = [
  { name: 'deadlines', triage: { fixBy: { critical: '7d', high: '30d', low: '90d' } } },
  { name: 'new', when: { delta: 'new' }, triage: { status: 'to-be-fixed' }, ticket: true },
];

export const cve = (number, details = {}) => sca('Lib', '1.0', `CVE-2099-${number}`, details);

/** Wiki markup's escapes would get in the way of reading it. */
export const readable = (body) => textOf(body).replaceAll(/\\|\*/g, '');
export const commentsOn = (ticket) => ticket.comments.map(({ body }) => readable(body));

/** A world in which the findings of one scan already have their tickets. */
export async function ticketed(deployment, issues, { jira, tool = 'SAST', workflow, ...settings } = {}) {
  const world = await createWorld({ rules: RULES, limits: NO_LIMITS, ...settings, jira: { deployment, ...jira } });
  Object.assign(world.site.projects.get('SEC').workflow, workflow);
  world.project.scan(tool, issues);
  await world.run();
  world.clock.advance(10 * MINUTE);
  return Object.assign(world, {
    ticket: world.tickets[0],
    scanned(found, options) {
      world.project.scan(tool, found, options);
      return world.run('poll');
    },
    async expectQuiet(options) {
      expect(await world.furtherWrites(options)).toEqual([]);
    },
  });
}

/** Some sweeps, each later than Jira's search lag and the wait for an unanswered triage call. Returns the last outcome. */
export async function sweeps(world, count) {
  let outcome;
  for (let done = 0; done < count; done++) {
    world.clock.advance(10 * MINUTE);
    outcome = await world.attempt('sweep');
  }
  return outcome;
}

export const statusOf = (world) => readStatus(world.ledger, undefined);
export const problemsOf = async (world) => (await statusOf(world)).problems;

export async function release(world, project = 'shop/api') {
  world.clock.advance(MINUTE);
  return (await releaseProject(world.ledger, project, world.clock.now())).released;
}

/** The texts of doctor's checks at one level. */
export async function doctorSays(world, level) {
  const invocation = readOnlyInvocation(world.options());
  const { runtime } = invocation;
  const checks = await collect(
    independently(checkPolaris(invocation), checkJira(openJiraConnection(runtime), runtime.policy)),
  );
  return [...new Set(checks.filter((check) => check.level === level).map(({ text }) => text))];
}

export const polarisComments = (world, { id }, project = world.project) =>
  project.triage.history(id).flatMap(({ values }) => values.comment ?? []);
