import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { parse } from 'yaml';
import { intentsOf, ticketOf } from '../../functions/lib/policy/decision.ts';
import { decide } from '../../functions/lib/policy/decide.ts';
import { loadPolicy } from '../../functions/lib/policy/load.ts';
import { hashPolicy, policySchema } from '../../functions/lib/policy/schema.ts';
import { finding, NOW } from '../support/findings.ts';
import { fitsSchema } from '../support/json-schema.ts';
import { scratch } from '../support/synthesize.ts';

const HEAD = 'imports: true\njira: { url: "https://j.example.com", project: SEC }\n';
const RULE = (name, rest = 'ticket: true') => `  - { name: ${name}, ${rest} }\n`;

/** Loads policy.yaml from a folder with these files. Messages come without the folder. */
function load(files) {
  const folder = scratch();
  for (const [name, text] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), name === 'policy.yaml' ? HEAD + text : text);
  }
  try {
    return loadPolicy(join(folder, 'policy.yaml'));
  } catch (error) {
    throw new Error(error.message.replaceAll(`${folder}/`, ''), { cause: error });
  }
}

const inApplication = (name, more) =>
  finding({ project: { ...finding().project, application: { id: name, name } }, ...more });
const decided = ({ policy }, one) =>
  decide(policy, { perBranch: [one], isNew: true, history: [], fieldsBeingSet: [] }, NOW);

test("files' rules and routes stand in their entries' places, and are packed as one policy", () => {
  const files = {
    'policy.yaml': `rules:\n${RULE('first')}  - file: teams/*.yaml\n${RULE('last')}routes:\n  - file: teams/*.yaml\n`,
    'teams/web.yaml': `rules:\n${RULE('web')}  - file: ../common/more.yaml\nroutes:\n  - { project: WEB }\n`,
    'teams/api.yaml': `\uFEFFrules:\r\n${RULE('api')}`,
    'common/more.yaml': `rules:\n${RULE('more')}`,
  };
  const { policy, source, warnings } = load(files);
  expect([policy.rules.map(({ name }) => name), policy.routes.length, warnings]).toEqual([
    ['first', 'api', 'web', 'more', 'last'],
    1,
    [],
  ]);
  expect(hashPolicy(policySchema.parse(source))).toBe(hashPolicy(policy));
  expect(hashPolicy(load({ ...files, 'common/more.yaml': `rules:\n${RULE('other')}` }).policy)).not.toBe(
    hashPolicy(policy),
  );
  expect(fitsSchema(parse(`x-a: 1\n${HEAD}${files['policy.yaml']}`))).toBe(true);
});

describe("an entry's conditions confine", () => {
  test.each([
    ['a rule with other conditions', '{ severity: high }'],
    ['a rule that names other applications', "{ application: '*' }"],
    [
      'a rule that tries to escape',
      '{ any: [{ application: shop }, { severity: high }], not: { application: nothing } }',
    ],
  ])('%s', (_, when) => {
    const loaded = load({
      'policy.yaml': 'rules:\n  - { file: a.yaml, when: { application: payments, not: { tool: sca } } }\n',
      'a.yaml': 'rules:\n  - file: b.yaml\n',
      'b.yaml': `rules:\n${RULE('theirs', `when: ${when}, triage: { dismiss: other, comment: Ours. }`)}`,
    });
    const findings = [inApplication('payments'), inApplication('shop'), inApplication('payments', { tool: 'sca' })];
    expect(findings.map((one) => intentsOf(decided(loaded, one)).length)).toEqual([1, 0, 0]);
  });

  test('a route, and a rule that stops', () => {
    const entry = '  - { file: a.yaml, when: { application: payments } }\n';
    const loaded = load({
      'policy.yaml': `rules:\n${RULE('all')}${entry}${RULE('late', 'triage: { fixBy: 9d }')}routes:\n${entry}`,
      'a.yaml': `rules:\n${RULE('enough', 'stop: true')}routes:\n  - { project: PAY }\n`,
    });
    const outcomes = ['payments', 'shop'].map((name) => decided(loaded, inApplication(name)));
    expect(outcomes.map((one) => [ticketOf(one).settings.project, intentsOf(one).length])).toEqual([
      ['PAY', 0],
      ['SEC', 1],
    ]);
  });
});

test.each([
  [{ 'a.yaml': `rules:\n${RULE('a')}${RULE('b', 'tickt: true')}` }, /^a\.yaml:3: Unknown key "tickt" in rules\[1\]/],
  [{ 'a.yaml': 'rules:\n\t- a\n' }, /^a\.yaml:2: A tab/],
  [{ 'a.yaml': `rules: []\ndryRun: false\n` }, /^a\.yaml:2: "dryRun" cannot be set here/],
  [{ 'a.yaml': `rules: none\n` }, /^a\.yaml:1: rules must be a list/],
  [{ 'a.yaml': `rules:\n\n${RULE('ours')}` }, /^a\.yaml:3: rules\[0\]\.name repeats "ours"/],
  [
    { 'a.yaml': `rules:\n${RULE('a', 'triage: { dismiss: other, comment: All. }')}` },
    /^a\.yaml:2: .*would dismiss every finding/,
  ],
  [{}, /^policy\.yaml:5: a\.yaml cannot be read/],
  [{ 'a.yaml': 'rules:\n  - file: "none/*.yaml"\n' }, /^a\.yaml:2: No file matches/],
  [{ 'a.yaml': 'rules:\n  - file: b.yaml\n    when: { aplication: x }\n' }, /^a\.yaml:3: Unknown key "aplication"/],
  [{ 'a.yaml': 'rules:\n  - file: b.yaml\n    ticket: true\n' }, /^a\.yaml:3: Unknown key "ticket"/],
  [
    { 'a.yaml': 'rules:\n  - file: b.yaml\n', 'b.yaml': 'rules:\n  - file: ./a.yaml\n' },
    /^b\.yaml:2: .*cycle: policy\.yaml names a\.yaml names b\.yaml names a\.yaml/,
  ],
  [{ 'a.yaml': 'rules:\n  - file: policy.yaml\n' }, /^a\.yaml:2: .*cycle/],
])('a mistake is named by its own file and line: %j', (files, message) => {
  expect(() =>
    load({ 'policy.yaml': `rules:\n${RULE('ours')}  - { file: a.yaml, when: { project: api } }\n`, ...files }),
  ).toThrow(message);
});

test('a mistake after an entry keeps its own line and number', () => {
  const files = {
    'policy.yaml': `rules:\n  - file: a.yaml\n${RULE('b', 'tickt: true')}`,
    'a.yaml': `rules:\n${RULE('x')}${RULE('y')}`,
  };
  expect(() => load(files)).toThrow(/^policy\.yaml:5: Unknown key "tickt" in rules\[1\]/);
});

test('routes that no entry takes are named', () => {
  const { warnings } = load({
    'policy.yaml': 'rules:\n  - file: a.yaml\n',
    'a.yaml': 'routes:\n  - { project: WEB }\n',
  });
  expect(warnings).toEqual([expect.stringMatching(/"routes" of .*a\.yaml are not used/)]);
});

test('keys that start with x- hold anchors, in every file, and are no part of the policy', () => {
  const serious = 'x-serious: &serious { severity: [critical, high] }\n';
  const withAnchors = load({
    'policy.yaml': `${serious}rules:\n${RULE('a', 'when: *serious, ticket: true')}  - file: b.yaml\n`,
    'b.yaml': `${serious}rules:\n${RULE('b', 'when: { <<: *serious, tool: sca }, ticket: true')}`,
  });
  const plain = load({
    'policy.yaml': `rules:\n${RULE('a', 'when: { severity: [critical, high] }, ticket: true')}${RULE('b', 'when: { severity: [critical, high], tool: sca }, ticket: true')}`,
  });
  expect(withAnchors.source).toEqual(plain.source);
});
