import { describe, expect, it } from 'vitest';
import { nearestUpgrade } from '../../functions/lib/sources/sarif/packages.ts';
import { packageResult, readScan, sarifResult } from '../support/sarif.ts';

const one = (result, rule, run, options) =>
  readScan([sarifResult(result)], { rules: rule && [{ id: result.rule ?? 'no-eval', ...rule }], ...run }, options)
    .results[0];

describe('severity', () => {
  const scored = (score) => ({ properties: { 'security-severity': score } });
  it.each([
    [{ level: 'note' }, scored('9.0'), 'critical'],
    [{}, scored(7), 'high'],
    [{}, scored('3.9'), 'low'],
    [scored('4'), scored('9.8'), 'medium'],
    [{}, scored('HIGH'), 'high'],
    [{ level: 'error' }, scored('undefined'), 'high'],
    [{ level: 'note' }, scored('0.0'), 'low'],
    [{ properties: { issue_severity: 'LOW' } }, scored('8'), 'high'],
    [{ level: 'error', properties: { issue_severity: 'LOW' } }, {}, 'low'],
    [{ level: 'error' }, { properties: { tags: ['HIGH CONFIDENCE', 'MEDIUM'] } }, 'medium'],
    [{}, { properties: { ruleset: 'Design', priority: 5 } }, 'low'],
    [{}, { defaultConfiguration: { level: 'error' } }, 'high'],
    [{ kind: 'review' }, { defaultConfiguration: { level: 'error' } }, 'informational'],
    [{}, {}, 'medium'],
  ])('of %j under %j is %s', (result, rule, severity) => expect(one(result, rule).severity).toBe(severity));

  it("follows the invocation's overrides", () => {
    const override = { descriptor: { index: 0 }, configuration: { level: 'note' } };
    expect(one({}, {}, { invocations: [{ ruleConfigurationOverrides: [override] }] }).severity).toBe('low');
  });
});

describe('rules and messages', () => {
  const rules = ['a', 'b'].map((id) => ({ id, name: `Rule ${id}` }));
  it.each([
    [{ ruleId: 'b', ruleIndex: 0 }, 'Rule b'],
    [{ ruleIndex: 1 }, 'Rule b'],
    [{ ruleId: 'b/part', ruleIndex: -1 }, 'Rule b'],
    [{ rule: { index: 0, toolComponent: { index: 0 } } }, 'From a pack'],
  ])('finds the rule of %j', (reference, type) => {
    const extensions = [{ rules: [{ id: 'c', name: 'From a pack' }] }];
    expect(readScan([{ ...reference, message: { text: 'x' } }], { rules, extensions }).results[0].type).toBe(type);
  });

  it.each([
    ['js/xss', { name: 'js/xss', shortDescription: { text: 'Cross-site scripting.' } }, 'Cross-site scripting'],
    ['B602', { name: 'subprocess_with_shell' }, 'Subprocess with shell'],
    ['DS1', { name: 'WeakTLSVersion' }, 'Weak TLS version'],
    ['a.b.raw-query', { shortDescription: { text: 'Semgrep Finding: a.b.raw-query' } }, 'Raw query'],
    ['CA2100', { shortDescription: { text: `Review queries. ${'More. '.repeat(40)}` } }, 'Review queries'],
    ['DL3008', undefined, 'Avoid eval'],
  ])('names %s', (id, rule, type) => expect(one({ rule: id }, rule).type).toBe(type));

  it('fills templates only where there are arguments', () => {
    const rule = { messageStrings: { m: { text: '{1} in {{{0}}}, see [this](1)' } } };
    expect(one({ message: { id: 'm', arguments: ['f', 'x'] } }, rule).message).toBe('x in {f}, see this');
    expect(one({ message: 'Use {{0}}' }).message).toBe('Use {{0}}');
  });

  it('keeps long texts once, and flat properties', () => {
    const rule = {
      id: 'no-eval',
      fullDescription: { text: 'Why.' },
      help: { text: 'How', markdown: '*How*' },
      helpUri: 'https://x.example/?id=1',
    };
    const properties = { confidence: 'high', reachable: true, nested: { a: 1 } };
    const scan = readScan([sarifResult({ properties }), sarifResult({ line: 2 })], { rules: [rule] });
    expect(scan.rules).toEqual({
      [scan.results[1].rule]: { description: 'Why.', help: '*How*', helpUri: rule.helpUri },
    });
    expect(scan.results[0].properties).toEqual({ confidence: 'high', reachable: 'true' });
  });

  it('finds CWEs wherever they stand', () => {
    const target = (id, name) => ({ target: { id, toolComponent: { name } } });
    const rule = {
      properties: { tags: ['external/cwe/cwe-079'], cwe: 'CWE-20: Input' },
      relationships: [target('703', 'CWE'), target('5', 'Other')],
    };
    const result = { taxa: [{ id: 'CWE-327', toolComponent: { index: 0 } }], properties: { cwe: [22] } };
    expect(one(result, rule, { taxonomies: [{ name: 'CWE' }] }).cwes).toEqual([22, 327, 20, 703, 79]);
  });

  it('leaves out what is no problem', () => {
    const results = [
      { kind: 'pass' },
      { kind: 'notApplicable' },
      { kind: 'informational' },
      { baselineState: 'absent' },
    ];
    expect(readScan(results.map(sarifResult))).toMatchObject({ results: [], incomplete: undefined });
  });

  it.each([
    [[], undefined],
    [null, undefined],
    [[{ status: 'rejected' }], undefined],
    [[{ status: 'underReview' }], undefined],
    [[{ kind: 'inSource' }], {}],
    [[{ status: 'accepted', justification: 'Test code' }], { justification: 'Test code' }],
  ])('reads the suppressions %j', (suppressions, expected) =>
    expect(one({ suppressions }).suppression).toEqual(expected),
  );

  it('merges exact repeats and nothing else', () => {
    const results = [{}, {}, { column: 3 }, { message: 'Other' }, { snippet: 'a' }, { rule: 'other' }];
    expect(readScan(results.map(sarifResult)).results).toHaveLength(5);
  });
});

describe('paths', () => {
  const originalUriBaseIds = { SRC: { uri: 'src/', uriBaseId: 'TOP' }, TOP: { uri: 'file:///ci/repo/' } };
  it.each([
    [{ uri: './a%20b/100%25.js' }, {}, undefined, 'a b/100%.js'],
    [{ uri: 'a b/100%.js' }, {}, undefined, 'a b/100%.js'],
    [{ uri: 'src\\a.cs' }, {}, undefined, 'src/a.cs'],
    [{ uri: 'a.js', uriBaseId: '%SRCROOT%' }, {}, undefined, 'a.js'],
    [{ uri: 'a.js', uriBaseId: 'SRC' }, { originalUriBaseIds }, undefined, 'src/a.js'],
    [{ uri: 'a.js', uriBaseId: 'SRC' }, { originalUriBaseIds }, '/ci', 'repo/src/a.js'],
    [{ uri: 'file:///ci/repo/a.js' }, {}, '/ci/repo/', 'a.js'],
    [{ uri: 'file:///ci/repository/a.js' }, {}, '/ci/repo', '/ci/repository/a.js'],
    [{ uri: 'file:///c:/Build/a.cs' }, {}, 'C:\\build', 'a.cs'],
    [{ uri: '/ci/a.js' }, { invocations: [{ workingDirectory: { uri: 'file:///ci' } }] }, undefined, 'a.js'],
    [{ uri: 'file:///home/runner/work/shop/shop/a.js' }, {}, undefined, 'a.js'],
  ])('reads %j', (result, run, root, path) => expect(one(result, undefined, run, { root }).path).toBe(path));

  it('takes a line that is written as text', () => expect(one({ line: '7' }).line).toBe(7));

  it('follows an index into the artifacts', () => {
    const locations = [{ physicalLocation: { artifactLocation: { index: 0 } } }];
    const artifacts = [{ location: { uri: 'A.java' } }];
    expect(one({ locations }, undefined, { artifacts })).toMatchObject({ path: 'A.java', language: 'java' });
  });

  it('gives no path to what is no file', () => {
    const { results } = readScan([packageResult({ uri: 'acme/shop:1.2' }), sarifResult({ locations: [] })]);
    expect(results).toMatchObject([{ location: 'acme/shop:1.2' }, { location: undefined }]);
    expect(results.map(({ path }) => path)).toEqual([undefined, undefined]);
  });
});

describe('packages', () => {
  const cve = 'CVE-2024-1000';
  const table = '### Fixed Versions\n| GHSA-1 | other | 1.1 |\n| GHSA-1 | @a/b | 1.5, 0.9 |';
  it.each([
    [
      'Grype',
      { rule: `${cve}-b`, message: 'A low vulnerability in npm package: @a/b, version 1.0 was found at: x' },
      { help: { text: 'Package: @a/b\nFix Version: 1.5' } },
    ],
    [
      'OSV-Scanner',
      { rule: 'GHSA-aaaa-bbbb-cccc', message: "Package '@a/b@1.0' is vulnerable to 'x'" },
      { deprecatedIds: [cve], help: { text: table } },
    ],
    [
      'Snyk',
      { rule: 'SNYK-JS-B-1', logical: '@a/b@1.0', fixes: [{ description: { text: 'Upgrade to parent@1.2' } }] },
      {
        fullDescription: { text: `(${cve}) @a/b@1.0` },
        help: { markdown: 'Upgrade `@a/b` to version 1.5, 2.1 or higher.' },
      },
    ],
    ['a package URL', { rule: cve, logical: 'pkg:npm/%40a/b@1.0', properties: { fixedVersion: '1.5' } }, {}],
  ])('reads those of %s', (_, result, rule) => {
    const read = one({ uri: 'yarn.lock', ...result }, rule);
    const component = { name: '@a/b', version: '1.0', nearestUpgrade: '1.5' };
    expect(read).toMatchObject({ tool: 'sca', path: 'yarn.lock', component, fixAvailable: true });
    expect(read.vulnerabilities[0]).toBe(cve);
  });

  it('takes nothing from a shared rule that names another package', () => {
    const rule = {
      id: cve,
      shortDescription: { text: `${cve} Package: other` },
      help: { text: 'Package: other\nFixed Version: 9' },
    };
    const scan = readScan([packageResult({ fixed: '' })], { rules: [rule] });
    expect(scan.results[0]).toMatchObject({ fixAvailable: false, component: { nearestUpgrade: undefined } });
    expect(JSON.stringify(scan)).not.toContain('other');
  });

  it.each([
    ['2.9.0', '3.0.1, 2.10.0, 2.8.5', '2.10.0'],
    ['go1.23.4', '1.22.12,1.23.6,1.24.0-rc.3', '1.23.6'],
    ['1.0.0-rc.1', '1.0.0, 1.0.0-beta.2', '1.0.0'],
    ['1.1.1-r3', '1.1.1a-r0', '1.1.1a-r0'],
    ['1.1.1n-0+deb11u3', '1.1.1n-0+deb11u4', '1.1.1n-0+deb11u4'],
    ['1:1.0-1', '2.0-1, 1:1.0-2', '1:1.0-2'],
    ['2.0b1', '2.0', '2.0'],
    ['1.0', `${'2a'.repeat(20)}, 3.0`, '3.0'],
    ['2.0', '1.9, 2.0.0', undefined],
  ])('upgrades %s, given %s, to %s', (installed, fixed, expected) =>
    expect(nearestUpgrade(installed, fixed)).toBe(expected),
  );
});

describe('secrets', () => {
  const rule = (members) => ({ rules: [{ id: 'no-eval', ...members }] });
  const leak = (secret) => ({
    message: `Value '${secret}'`,
    snippet: `x = "${secret}"`,
    column: 5,
    endColumn: 5 + secret.length,
    fingerprints: { a: secret },
    properties: { found: secret },
    suppressions: [{ justification: `${secret} is for tests` }],
  });

  // Whatever was derived from the secret would differ between the two scans.
  it.each([
    ['its scanner', (s) => readScan([sarifResult(leak(s))], { scanner: 'gitleaks' })],
    ['its CWE', (s) => readScan([sarifResult(leak(s))], rule({ properties: { tags: ['CWE-798'] } }))],
    ['its tag', (s) => readScan([sarifResult(leak(s))], rule({ properties: { tags: ['secret'] } }))],
    ['its message', (s) => readScan([sarifResult({ ...leak(s), message: `Possible hardcoded password: '${s}'` })])],
    [
      'a rule that quotes it',
      (s) => readScan([sarifResult(leak(s))], rule({ shortDescription: { text: `Secret ${s}` } })),
    ],
    [
      'another finding on its line',
      (s) =>
        readScan([sarifResult({ ...leak(s), rule: 'api-key' }), sarifResult({ snippet: s, fingerprints: { a: s } })]),
    ],
  ])('keeps nothing that depends on a secret known by %s', (_, scanWith) => {
    expect(scanWith('first-fake-1').results[0].isSecret).toBe(true);
    expect(scanWith('first-fake-1')).toEqual(scanWith('the-second-fake-2'));
  });

  it('keeps two secrets on one line apart', () => {
    const results = ['fake-one-1', 'fake-two-2'].map((snippet) => sarifResult({ snippet }));
    expect(readScan(results, { scanner: 'gitleaks' }).results.map(({ variant }) => variant)).toEqual([undefined, 1]);
  });

  it.each([
    ['Do not call connect("db", "fake-value-1") here', 'Do not call … here'],
    ['The argument fake-value-1 is odd', 'The argument … is odd'],
    ['See https://me:pw@example.com/a?x=1&y=2 now', 'See https://example.com/a?x=&y= now'],
    ['Sent\nCookie: a=1; b=2\nand password="x y"', 'Sent\nCookie: …\nand password=…'],
  ])('redacts the message %j', (message, expected) => {
    expect(one({ message, snippet: '  connect("db", "fake-value-1")\n' }).message).toBe(expected);
  });

  it('keeps only the shape of a web address', () => {
    const uri = 'https://me:pw@example.com/a;jsessionid=1?q=fake&fake#fake';
    const webRequest = { method: 'POST', target: uri, headers: { Cookie: 'id=fake-cookie-1' } };
    const result = one({ uri, webRequest, message: 'Echoes fake-cookie-1' });
    expect(result).toMatchObject({ tool: 'dast', location: 'POST https://example.com/a?q=', message: 'Echoes …' });
    expect(JSON.stringify(result)).not.toContain('fake');
  });
});
