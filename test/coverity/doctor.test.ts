import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { issue } from '../../sandbox/coverity/issues.ts';
import { createDesktop } from '../support/command.ts';
import { idOf, withCoverity } from '../support/coverity.ts';

const [open, dismissed] = [issue('src/Payments.java'), issue('src/B.java')];

async function coverityDesktop() {
  const desktop = await withCoverity(await createDesktop({ polaris: false }));
  const project = desktop.coverity.site.addProject('shop', 'secret-project');
  project.scan([open, dismissed]);
  project.triage.set(dismissed.key, { DISMISS: 'DISMISSED_OTHER' });
  return { desktop, project };
}

test('doctor reads a project as a pass does, proves a write, and keeps names and secrets out of its support file', async () => {
  const { desktop, project } = await coverityDesktop();
  const file = join(desktop.cwd, 'support.json');
  const { code, stdout } = await desktop.command(['doctor', '--support-file', file, '--write', idOf(open), '--yes']);
  expect([code, stdout.match(/^(failed|warning).*/gm), project.triage.history(open.key)]).toMatchObject([
    0,
    null,
    [{ values: { COMMENTARY: expect.stringContaining('Test comment') } }],
  ]);
  expect(stdout).toContain('2 findings, 1 of them dismissed');
  const support = readFileSync(file, 'utf8');
  expect(support).toContain('/api/query/v1/issues');
  for (const kept of [
    'secret-project',
    'Payments',
    project.id,
    open.key,
    'unsigned',
    desktop.secrets.COVERITY_API_TOKEN,
  ])
    expect(support).not.toContain(kept);
});

test('doctor names a project that cannot be read, and a history that hides a status', async () => {
  const { desktop } = await coverityDesktop();
  const { site, server } = desktop.coverity;
  const { id } = site.addProject('shop', 'locked');
  server.faults.push(
    { match: new RegExp(`issues.*${id}`), times: Infinity, answer: { status: 403, body: {} } },
    { match: /history/, times: Infinity, answer: { status: 200, body: { data: [] } } },
  );
  const { code, stdout } = await desktop.command(['doctor']);
  expect([code, stdout.match(/^failed.*/gm)]).toEqual([
    1,
    [
      expect.stringMatching(/shop\/locked cannot be read.*Contributor role/),
      expect.stringContaining('does not show its status'),
    ],
  ]);
});
