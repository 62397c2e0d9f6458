import { mkdtempSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { EXAMPLE_RULES } from '../../cli/commands/demo.ts';
import { loadPolicy, parsePolicy } from '../../functions/lib/policy/load.ts';

const HEAD = 'polaris:\n  url: https://polaris.example.com\n';
const rule = (body) => `${HEAD}rules:\n  - name: a\n    ${body}\n`;
const parse = (text) => parsePolicy(text, 'p.yaml').policy;

function load(bytes) {
  const file = join(mkdtempSync(join(tmpdir(), 'policy-')), 'p.yaml');
  writeFileSync(file, bytes);
  return loadPolicy(file).policy;
}

test('the shipped policy is a dry run of the rules that the demo uses', () => {
  const { policy, source } = loadPolicy('polaris-triage.yaml');
  expect(policy.dryRun).toBe(true);
  expect(source.rules).toEqual(EXAMPLE_RULES);
});

test('a policy needs only an address and rules, and is cautious by default', () => {
  expect(parse(`${HEAD}rules: []`)).toMatchObject({
    dryRun: true,
    timeZone: 'UTC',
    grace: 7 * 86_400_000,
    scope: { applications: ['*'], projects: ['*'], branches: [] },
    schedule: { poll: 300_000, sweep: 3_600_000 },
    limits: {
      ticketsPerProjectPerDay: 50,
      ticketsPerDay: 500,
      dismissalsPerProjectPerPass: 500,
      dismissalsPerDay: 5000,
    },
  });
});

describe('a mistake is named with its line and its fix', () => {
  test.each([
    [`${HEAD}dryrun: false\nrules: []`, 'p.yaml:3: Unknown key "dryrun". Did you mean "dryRun"?'],
    [
      rule('when: { severty: high }\n    stop: true'),
      'p.yaml:5: Unknown key "severty" in rules[0].when. Did you mean "severity"?',
    ],
    [
      rule('stop: true\n    when:\n      not:\n        severity: hihg'),
      'p.yaml:8: rules[0].when.not.severity cannot be "hihg". Did you mean "high"?',
    ],
    [
      rule('triage: { fixBy: { hgh: 3d } }'),
      'p.yaml:5: Unknown key "hgh" in rules[0].triage.fixBy. Did you mean "high"?',
    ],
    [rule('triage: { fixBy: 30 }'), 'p.yaml:5: rules[0].triage.fixBy must be a number with a unit'],
    [
      rule('triage: { fixBy: 3M }'),
      'must be a number with a unit (s, m, h, d or w), such as 30d, of at most 10 years, not "3M"',
    ],
    [
      rule('triage: { dismiss: other, comment: x }'),
      'p.yaml:4: rules[0] would dismiss every finding. Give it a condition',
    ],
    [
      rule('when: { tool: sast }\n    triage: { dismiss: other }'),
      'p.yaml:6: rules[0].triage dismisses without saying why. Add a "comment"',
    ],
    [rule('when: { not: {} }\n    stop: true'), 'rules[0].when.not needs at least one condition'],
    [rule('when:\n    stop: true'), 'p.yaml:5: rules[0].when is empty.'],
    [rule('when: { severity: [] }\n    stop: true'), 'rules[0].when.severity is empty.'],
    [rule('ticket: true'), 'p.yaml:5: rules[0].ticket needs a "jira" section'],
    [rule('ticket: { labels: [a b] }'), 'must not contain a space'],
    [rule('ticket: { summary: "{titel}" }'), 'has the unknown placeholder {titel}. Use any of severity, title'],
    ...[
      ['severity==high', 'p.yaml:5: rules[0].when.filter has the key "severity", which lacks a prefix'],
      ['occurrence:severity=high', 'rules[0].when.filter is not RSQL. Unexpected character'],
      ['ocurrence:severity==high', 'has the unknown prefix "ocurrence:". Use "occurrence:"'],
      ['derived:fix-by-status==late', 'with == or =in= to any of overdue, due-soon'],
      ['occurrence:language==‘Java’', 'has typographic quotes'],
      ['special:delta!=new', 'with == or =in= to any of new'],
      ['special:absent-in-branch=in=(a,b)', 'to one branch, with =='],
      [Array(21).fill('type:id==1').join(), 'has more than 20 comparisons'],
    ].map(([filter, message]) => [rule(`when: { filter: "${filter}" }\n    stop: true`), message]),
    [rule('ticket: { include: snipet }'), 'Did you mean "snippet"?'],
    [rule('when: { tool: sast }'), 'p.yaml:4: rules[0] does nothing.'],
    [`${rule('stop: true')}  - name: a\n    stop: true`, 'p.yaml:6: rules[1].name repeats "a"'],
    [
      'polaris:\n  url: http://polaris.example.com\nrules: []',
      'p.yaml:2: polaris.url must be an address that starts with https://',
    ],
    [`${HEAD}timeZone: Berlin\nrules: []`, 'p.yaml:3: timeZone must be an IANA time zone'],
    [`${HEAD}schedule: { poll: 10s }\nrules: []`, 'schedule.poll must be whole minutes'],
    ['rules: []\ndryRun:\u00A0false', 'p.yaml:2: This line has a no-break space'],
    ['```yaml\nrules: []', 'p.yaml:1: This line is a Markdown code fence.'],
    [
      `${HEAD}rules:\n${'  - { name: a, stop: true }\n'.repeat(501)}`,
      'p.yaml:3: rules must be at most 500 entries long.',
    ],
    [`a: &a [1]\nb: [${'*a, '.repeat(1001)}]`, 'Its aliases cannot be expanded'],
    ['', 'p.yaml:1: polaris is missing.'],
    ['polaris:\n\turl: x', 'p.yaml:2: A tab is used to indent.'],
    [`${HEAD}rules: []\nrules: []`, 'p.yaml:4: This key is already set'],
    [`${HEAD}scope:\n  projects: *\nrules: []`, 'p.yaml:4: YAML reads a leading "*" as an alias'],
    [rule('when:\n      path: **/test/**'), 'p.yaml:6: YAML reads a leading "*" as an alias'],
    [`${HEAD}scope:\n  projects:\n    - !playground\nrules: []`, 'p.yaml:5: YAML reads a leading "!" as a tag.'],
    [`${HEAD}rules: &r [*r]`, 'Its aliases cannot be expanded'],
  ])('%j', (text, message) => {
    expect(() => parse(text)).toThrow(message);
  });

  test('without repeating a password from an address', () => {
    expect(() => parse('polaris: { url: "https://me:hunter2@example.com" }\nrules: []')).toThrow(
      /^(?!.*hunter2).*without a user name/,
    );
  });
});

describe('a file as people save it means the same', () => {
  const clean = `dryRun: false\n${rule('when: { severity: high, cwe: 89 }\n    triage: { fixBy: { high: 30d }, comment: Prüfen }')}`;

  test.each([
    ['a byte-order mark', `\uFEFF${clean}`],
    ['UTF-16', Buffer.from(`\uFEFF${clean}`, 'utf16le')],
    ['big-endian UTF-16', Buffer.from(`\uFEFF${clean}`, 'utf16le').swap16()],
    ['CRLF', clean.replaceAll('\n', '\r\n')],
    [
      'other spellings',
      clean
        .replace('false', 'No')
        .replaceAll('high', 'High')
        .replace('30d', '30 days')
        .replace('89', 'CWE-89')
        .replace('.com', '.com/'),
    ],
  ])('%s', (_, bytes) => {
    expect(load(bytes)).toEqual(parse(clean));
  });

  test('a legacy code page is refused instead of guessed', () => {
    expect(() => load(Buffer.from(clean, 'latin1'))).toThrow(/p\.yaml:7: .*Save the file as UTF-8/);
  });

  test('an oversized file is refused unread', () => {
    expect(() => load('#'.repeat(300_000))).toThrow('at most 256 KiB');
  });
});
