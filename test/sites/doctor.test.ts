import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { sast } from '../../sandbox/polaris/issues.ts';
import { addPortfolio, CHECKOUT_CODE } from '../../sandbox/portfolio.ts';
import { createDesktop } from '../support/command.ts';
import { DEPLOYMENTS, polarisComments } from '../support/lifecycle.ts';

const finding = sast('src/A.java', { severity: 'low' });

test.each(DEPLOYMENTS)(
  'doctor --write proves the writes on Jira %s, and no pass minds its ticket',
  async (deployment) => {
    const desktop = await createDesktop({ jira: { deployment } });
    desktop.tenant.quirks.triageSelector = 'occurrence';
    desktop.project.scan('SAST', [finding]);
    const { code, stdout } = await desktop.command(['doctor', '--write', finding.id, '--yes']);
    expect([code, stdout.match(/^(failed|warning).*/gm)]).toEqual([0, null]);
    expect(polarisComments(desktop, finding)).toEqual([expect.stringContaining('Test comment')]);
    expect(desktop.tickets).toMatchObject([{ trail: ['To Do', 'Done', 'To Do', 'Done'], comments: [{}] }]);
    expect([(await desktop.run()).warnings, desktop.writes()]).toEqual([[], []]);
  },
);

test('doctor --write writes nothing unasked, and names each write that fails', async () => {
  const desktop = await createDesktop();
  desktop.project.scan('SAST', [finding]);
  for (const [args, message] of [
    [['--write', finding.id], 'Add --yes'],
    [['--write', 'F'.repeat(32), '--yes'], 'in Polaris or Coverity, holds finding'],
  ]) {
    expect(await desktop.command(['doctor'].concat(args))).toMatchObject({
      code: 2,
      stderr: expect.stringContaining(message),
    });
    expect(desktop.writes()).toEqual([]);
  }
  desktop.project.failsToTriage.set(finding.id, 403);
  desktop.site.projects.get('SEC').workflow.transitions = [{ to: 'Done' }];
  const { code, stdout } = await desktop.command(['doctor', '--write', finding.id, '--yes']);
  expect([code, desktop.tickets[0].status, stdout.match(/^failed.*/gm)]).toEqual([
    1,
    'Done',
    [expect.stringContaining('Contributor'), expect.stringContaining('SEC-1 cannot be reopened')],
  ]);
});

test('doctor --support-file has the shapes of the answers, and none of their names, text, ids or secrets', async () => {
  const desktop = await createDesktop({
    jira: { assignee: '5b10ac8d82e05b22cc7d4ef5', include: ['snippet', 'evidence', 'history'] },
  });
  const { checkout } = addPortfolio(desktop.tenant);
  await desktop.run();
  const file = join(desktop.cwd, 'support.json');
  expect(
    (await desktop.command(['doctor', '--support-file', file, '--write', CHECKOUT_CODE.refundQuery.id, '--yes'])).code,
  ).toBe(0);
  const text = readFileSync(file, 'utf8');
  const bodyOf = (path) =>
    JSON.parse(text).answers.find((answer) => answer.path === path && answer.status === 200).body;
  expect(bodyOf('/api/tests')['$._items[].state.name']).toEqual({ types: ['string'], values: ['Completed'] });
  expect(bodyOf('/api/findings/issues')).toMatchObject({
    '$._items[].occurrenceProperties[].(severity)': { values: ['critical', 'high', 'low', 'medium'] },
    '$._items[].occurrenceProperties[].(line-number)': { types: ['number'] },
  });
  expect(bodyOf('/rest/api/3/issue/{id}')['$.fields.status.statusCategory.key'].values).toEqual(['done', 'new']);

  const secrets = [
    ...Object.values(desktop.secrets),
    checkout.id,
    CHECKOUT_CODE.refundQuery.id,
    '127.0.0.1',
    '5b10ac8d',
  ];
  const words = [
    'checkout',
    'payments',
    'Payments',
    'SEC',
    'Refund',
    'Quill',
    'CVE-',
    'SQL',
    'To Do',
    'Backend',
    'ship',
  ];
  expect([...secrets, ...words].filter((word) => text.includes(word))).toEqual([]);
});

test('doctor --support-file is written when checks fail too', async () => {
  const desktop = await createDesktop();
  const { code } = await desktop.command(['doctor', '--support-file', 'support.json'], {
    ...desktop.secrets,
    POLARIS_API_TOKEN: 'dead',
  });
  expect([code, existsSync(join(desktop.cwd, 'support.json'))]).toEqual([1, true]);
});
