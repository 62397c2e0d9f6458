import { expect } from 'vitest';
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
    async expectQuiet() {
      expect(await world.furtherWrites()).toEqual([]);
    },
  });
}
