import { expect, onTestFinished, test } from 'vitest';
import { collect, independently } from '../../cli/doctor/check.ts';
import { checkJira } from '../../cli/doctor/jira.ts';
import { checkDirectory, checkOwners } from '../../cli/doctor/people.ts';
import { explainFindings } from '../../cli/commands/explain.ts';
import { readQuery } from '../../cli/commands/explain-query.ts';
import { makePlan } from '../../cli/plan/plan.ts';
import { readOnlyInvocation } from '../../cli/read-only.ts';
import { openJiraConnection } from '../../functions/tickets/context.ts';
import { group, HAS_OPENLDAP, PASSWORD, startOpenLdap, user, userDn } from '../support/openldap.ts';
import { createWorld, many } from '../support/world.ts';

const issues = many(6);

async function worldWith(assignee, more) {
  const world = await createWorld({
    rules: [{ name: 'all', triage: { owner: 'gone@example.com' }, ticket: { assignee } }],
    ...more,
  });
  for (const name of ['dana', 'lee']) world.site.addUser(name, { email: `${name}@example.com` });
  world.project.scan('SAST', issues);
  const refuse = () => Promise.reject(new Error('It wrote to the ledger.'));
  const looking = () => world.options({ store: { ...world.store, put: refuse, swap: refuse, delete: refuse } });
  return Object.assign(world, {
    plan: () => makePlan(looking()),
    explain: async ({ id }) => (await explainFindings(looking(), readQuery(id))).explanations[0],
    async doctor() {
      const invocation = readOnlyInvocation(looking());
      const { runtime } = invocation;
      const members = new Map();
      const checks = independently(
        checkOwners(invocation),
        checkDirectory(invocation, members),
        checkJira(openJiraConnection(runtime), runtime.policy, members),
      );
      return (await collect(checks)).map(({ level, text }) => `${level} ${text}`).join('\n');
    },
  });
}

test('plan, explain and doctor name the assignee, and an owner whom nobody is', async () => {
  const world = await worldWith(['gone@example.com', 'lee@example.com']);
  expect(new Set((await world.plan()).steps.map(({ action }) => action))).toEqual(
    new Set(['do not set owner', 'open ticket in SEC for lee@example.com']),
  );
  expect(await world.explain(issues[0])).toMatchObject({
    rules: [{ outcome: expect.stringContaining('no user has the address gone@example.com') }],
    next: ['ticket in SEC for lee@example.com (all)'],
  });
  const checks = await world.doctor();
  expect(checks).toMatch(/^failed Polaris has no enabled user gone@example.com/m);
  expect(checks).toMatch(/^failed rule "all": "gone@example.com" cannot be assigned issues in SEC, so is passed over/m);
  expect(checks).toMatch(/^ok "lee@example.com" can be assigned issues in SEC, as lee/m);
});

test.skipIf(!HAS_OPENLDAP)(
  'plan and explain pick the members whom a pass then picks, and doctor checks them',
  async () => {
    const names = ['dana', 'lee', 'stranger'];
    const ldap = await startOpenLdap([...names.map((name) => user(name)), group('leads', names.map(userDn))]);
    onTestFinished(() => ldap.close());
    const world = await worldWith({ group: 'leads' }, { directory: ldap.section });
    expect((await world.plan()).warnings).toContainEqual(expect.stringContaining('Set LDAP_PASSWORD'));
    expect(await world.doctor()).toMatch(/^failed LDAP_PASSWORD is not set/m);

    world.secrets.LDAP_PASSWORD = PASSWORD;
    const checks = await world.doctor();
    expect(checks).toMatch(/^ok The group "leads" at .* has 3 active members/m);
    expect(checks).toMatch(/^warning .* 2 can be assigned issues in SEC. Passed over: stranger@example.com/m);
    const steps = (await world.plan()).steps.filter(({ kind }) => kind === 'ticket');
    const { next } = await world.explain(issues[3]);
    await world.run();
    const wordsFor = (issue) => `ticket in SEC for ${world.ticketsOf(issue)[0].fields.assignee}@example.com`;
    expect(Object.fromEntries(steps.map(({ findings, action }) => [findings[0].id, action]))).toEqual(
      Object.fromEntries(issues.map((issue) => [issue.id, `open ${wordsFor(issue)}`])),
    );
    expect(next).toEqual([`${wordsFor(issues[3])} (all)`]);
  },
);
