import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { previewLines } from '../cli/commands/digest.ts';
import { checkFilterKeys } from '../cli/commands/doctor.ts';
import { jiraProjectOf, jiraSiteOf, polarisSiteOf } from '../cli/commands/init.ts';
import { policyWarnings } from '../cli/commands/validate.ts';
import { readOnlyInvocation } from '../cli/read-only.ts';
import { previewDigests } from '../functions/digest/digest.ts';
import { FILTER_KEYS } from '../functions/lib/policy/filter.ts';
import { parsePolicy } from '../functions/lib/policy/load.ts';
import { sast } from '../sandbox/polaris/issues.ts';
import { scanSavedFindings } from '../sandbox/saved-findings.ts';
import { REFERENCE, referencePath } from './support/reference.ts';
import { createWorld, DAY, TICKET_NEW } from './support/world.ts';

const withWhen = (when) =>
  parsePolicy(`imports: true\nrules: [{ name: a, stop: true, when: ${when} }]`, 'p.yaml').policy;

test.each([
  [String.raw`{ path: 'src\test\**' }`, [/^Rule "a" has a backslash in the path src\\test\\\*\*\./]],
  [String.raw`{ any: [{ not: { path: "src\test" } }] }`, [/YAML read a backslash/]],
  [`{ path: 'src/test/**' }`, []],
])('validate on %s', (when, warnings) => {
  expect(policyWarnings(withWhen(when))).toEqual(warnings.map((pattern) => expect.stringMatching(pattern)));
});

test.each([
  ['triage:state==x;issueProperties:severity==high', [/"triage:state".*nearest is "triage:status"/]],
  ['type:in-taxon:PCI==x,occurrence:minor-version-upgrade-guidance-high-count>0', []],
])('doctor on the filter %s', (filter, warnings) => {
  expect(checkFilterKeys(withWhen(`{ not: { filter: '${filter}' } }`)).map(({ text }) => text)).toEqual(
    warnings.map((pattern) => expect.stringMatching(pattern)),
  );
});

test('the manual lists every filter key', () => {
  const [, section] = /### Filter keys\n([^]*?)\n#/.exec(readFileSync('docs/policy-reference.md', 'utf8'));
  const listed = [...section.matchAll(/^\| `(\w+:)` +\|(.*)/gm)].flatMap(([, prefix, names]) =>
    [...names.matchAll(/`([\w-]+)`/g)].map(([, name]) => prefix + name),
  );
  expect(listed.toSorted()).toEqual(FILTER_KEYS.toSorted());
});

test.skipIf(!REFERENCE)("the filter keys hold every property in Polaris's specification", () => {
  const spec = readFileSync(referencePath('specs/polaris-findings.yaml'), 'utf8');
  const [, note] = /Supported occurrence property keys include:([^.]*)\./.exec(spec);
  const keys = [...note.matchAll(/`(.+?)`/g)].map(([, name]) => `occurrence:${name}`);
  expect([keys.length > 40, keys.filter((key) => !FILTER_KEYS.includes(key))]).toEqual([true, []]);
});

test.each([
  ['https://a.atlassian.net/browse/SEC-1?focusedCommentId=2#c', 'https://a.atlassian.net/', 'SEC'],
  ['https://a.atlassian.net/jira/software/c/projects/PAY/boards/1', 'https://a.atlassian.net/', 'PAY'],
  ['https://a.example.com/jira/browse/SEC-1', 'https://a.example.com/jira', 'SEC'],
  ['https://a.example.com/jira/projects/SEC/issues', 'https://a.example.com/jira', 'SEC'],
  ['https://a.example.com/jira/secure/Dashboard.jspa', 'https://a.example.com/jira', undefined],
  ['https://a.example.com/jira', 'https://a.example.com/jira', undefined],
  ['a.example.com', 'a.example.com', undefined],
])('init reads the Jira address %s', (pasted, site, project) => {
  expect([jiraSiteOf(pasted), jiraProjectOf(pasted)]).toEqual([site, project]);
});

test("init cuts a Polaris page's address down", () => {
  expect(polarisSiteOf('https://eu.polaris.blackduck.com/portfolio/portfolios/1?x=y')).toBe(
    'https://eu.polaris.blackduck.com/',
  );
});

test('a list saved from the retired API is read, one finding for each family', async () => {
  const world = await createWorld({ rules: [TICKET_NEW] });
  const [a, b] = [sast('src/A.java'), sast('src/B.java')];
  const type = {
    name: 'sqli',
    _localized: { name: 'SQL Injection', otherDetail: [{ key: 'remediation', value: 'Bind it.' }] },
  };
  scanSavedFindings(world.project, [
    ...['one', 'two'].map((id) => ({ id, familyId: a.id, attributes: a.occurrenceProperties, type })),
    { id: b.id, issueProperties: b.occurrenceProperties, issueType: type, context: { toolType: 'sast' } },
  ]);
  expect((await world.run()).findingsRead).toBe(2);
  expect([a, b].map((one) => world.ticketsOf(one)[0].fields.summary)).toEqual(
    ['A', 'B'].map((name) => `[High] SQL Injection in ${name}.java:1 (api)`),
  );
  expect(JSON.stringify(world.tickets[0].fields.description)).toContain('Bind it.');
});

test("a digest's preview reads as its message does", async () => {
  const world = await createWorld({ digest: { slack: 'DIGEST_ALL' } });
  world.project.scan('SAST', [sast('src/A.java')]);
  await world.run();
  world.clock.advance(40 * DAY);
  const [{ message }] = await previewDigests(readOnlyInvocation(world.options()));
  expect(previewLines(message).join('\n')).toMatch(
    /Security findings: 1 overdue\n\n {2}Overdue: 1 finding\n {4}SEC-1 {2}\[High\] SQL Injection in A\.java:1 \(shop\/api, due /,
  );
});
