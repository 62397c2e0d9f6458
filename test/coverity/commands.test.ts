import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { explainFindings } from '../../cli/commands/explain.ts';
import { readQuery } from '../../cli/commands/explain-query.ts';
import { parsePolicy } from '../../functions/lib/policy/load.ts';
import { issue, uuidOf } from '../../sandbox/coverity/issues.ts';
import { createDesktop } from '../support/command.ts';
import { coverityWorld, idOf, withCoverity } from '../support/coverity.ts';

const [first, second] = [issue('src/Pay.java'), issue('src/Pay.java', { checker: 'XSS', line: 90 })];
const PAGE = 'https://acme.cop.blackduck.com/projects/1/branches/2/revisions/3/issues';

test('explain finds a finding by the file and line that its ticket names, and reads only the lines of that file', async () => {
  const world = await coverityWorld();
  world.project.scan([first, second, issue('src/Other.java')]);
  const explain = (text) => explainFindings(world.options(), readQuery(text));
  expect((await explain('Pay.java')).explanations).toHaveLength(2);
  expect(world.calls(/events/)).toBe(0);
  expect((await explain('Pay.java:90')).explanations).toMatchObject([{ id: idOf(second) }]);
  expect(world.calls(/events/)).toBe(2);
  const { explanations, nearby } = await explain('Pay.java:7');
  expect([explanations, nearby.map(({ finding }) => finding.split(' ').at(-1)).toSorted()]).toEqual([
    [],
    ['src/Pay.java:42', 'src/Pay.java:90'],
  ]);
});

test("explain takes a page's address only if it ends in the issue key", () => {
  expect(readQuery(`${PAGE}/${first.key}`).id).toBe(idOf(first));
  expect(() => readQuery(`${PAGE}/${uuidOf('resource')}`)).toThrow("does not hold the finding's id");
});

test("init cuts a page's address down to the site's", async () => {
  const desktop = await createDesktop({ polaris: false });
  await desktop.command(['init', '--config', 'new.yaml', '--coverity-url', `${PAGE}/4?pagingOffset=0`]);
  expect(readFileSync(join(desktop.cwd, 'new.yaml'), 'utf8')).toMatch(/url: "https:\/\/acme\.cop\.blackduck\.com\/?"/);
});

test("a token in the policy is answered with the name of Coverity's variable", () => {
  expect(() => parsePolicy('coverity: { url: https://a.example.com, token: x }\nrules: []', 'p.yaml')).toThrow(
    'set the variable COVERITY_API_TOKEN instead',
  );
});

test("run ends Coverity's own words before it adds its advice", async () => {
  const desktop = await withCoverity(await createDesktop({ polaris: false }));
  desktop.coverity.site.addProject('shop', 'api').scan([first]);
  const answer = { status: 400, body: { errors: [{ detail: 'No access' }] } };
  desktop.coverity.server.faults.push({ match: /query\/v1\/issues/, times: Infinity, answer });
  expect((await desktop.command(['run'])).stdout).toContain('No access. The work is kept for the next run.');
});
