import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { createDesktop } from '../support/command.ts';
import { violation, withSquore } from '../support/squore.ts';

async function squoreDesktop() {
  const desktop = await withSquore(await createDesktop({ polaris: false }));
  desktop.squore.site
    .addProject('gearbox')
    .analyse([violation('src/brake.c'), violation('src/lamp.c', { level: 'ASIL_D' })]);
  return desktop;
}

test('doctor calls Squore experimental, names what it cannot rate, and keeps names out of the support file', async () => {
  const desktop = await squoreDesktop();
  desktop.squore.site.quirks.analysisTime = 'absent';
  const { code, stdout } = await desktop.command(['doctor', '--support-file', 'shapes.json']);
  expect([code, stdout.match(/^(failed|warning).*/gm)]).toEqual([
    0,
    ['experimental', 'ASIL_D', 'analysisTime'].map((word) => expect.stringContaining(word)),
  ]);
  expect(stdout).toContain(
    'Squore/gearbox: Squore lists 2 findings on the branch "main", from SQUORE, 0 of them relaxed.',
  );
  const shapes = readFileSync(join(desktop.cwd, 'shapes.json'), 'utf8');
  expect([shapes.includes('$.findings[].definition.id'), shapes.match(/gearbox|brake|R_NOGOTO/g)]).toEqual([
    true,
    null,
  ]);
});

test.each([
  ['a dead token', ({ squore }) => (squore.site.token = 'other'), 'Squore rejected SQUORE_API_TOKEN'],
  ['a wrong address', ({ settings }) => (settings.squore.url += '/api'), 'without /api'],
  [
    'a scope without a project',
    ({ settings }) => (settings.scope = { applications: 'shop' }),
    'some of: Squore/gearbox',
  ],
])('doctor fails on %s', async (_, spoil, message) => {
  const desktop = await squoreDesktop();
  spoil(desktop);
  const { code, stdout } = await desktop.command(['doctor']);
  expect([code, stdout.match(/^failed.*/gm)]).toEqual([1, [expect.stringContaining(message)]]);
});

test('plan shows the findings and records nothing, so the run after it opens their tickets', async () => {
  const desktop = await squoreDesktop();
  const { code, stdout } = await desktop.command(['plan']);
  expect([code, stdout, desktop.tickets]).toEqual([0, expect.stringContaining('brake.c'), []]);
  expect([(await desktop.command(['run'])).code, desktop.tickets.length]).toEqual([0, 1]);
});
