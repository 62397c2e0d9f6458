import { gzipSync } from 'node:zlib';
import * as fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { resultSchema, rulesSchema } from '../../functions/lib/model/result.ts';
import { LIMITS, SarifError } from '../../functions/lib/sources/sarif/parse.ts';
import { readSarif } from '../../functions/lib/sources/sarif/read.ts';
import { matchResults } from '../../functions/lib/sources/snapshot/match.ts';
import { runs } from '../support/properties.ts';
import { packageResult, readScan, sarifFile, sarifLog, sarifResult, sarifRun } from '../support/sarif.ts';

const log = sarifLog(sarifRun([sarifResult({ message: 'Größe 😀' }), sarifResult({ line: 20 })]));
const text = JSON.stringify(log);
const read = (bytes, options) => readSarif([{ name: 'scan.sarif', bytes: Buffer.from(bytes) }], options);
const many = (count, item) => Array.from({ length: count }, () => item);

function errorOf(bytes, options) {
  try {
    read(bytes, options);
  } catch (error) {
    if (error instanceof SarifError) return error;
    throw error;
  }
  return undefined;
}

describe('encodings', () => {
  it.each([
    ['a byte-order mark', `\uFEFF${text}`],
    ['UTF-16', Buffer.from(`\uFEFF${text}`, 'utf16le')],
    ['big-endian UTF-16 without a mark', Buffer.from(text, 'utf16le').swap16()],
    ['gzip', gzipSync(text)],
    ['gzipped UTF-16', gzipSync(Buffer.from(`\uFEFF${text}`, 'utf16le'))],
    ['indentation and CRLF', JSON.stringify(log, null, 2).replaceAll('\n', '\r\n')],
  ])('%s makes no difference', (_, bytes) => expect(read(bytes)).toEqual(read(text)));

  it('warns of a legacy code page', () => {
    expect(read(Buffer.from(text, 'latin1').filter(Boolean)).warnings).toEqual([
      expect.stringContaining('not valid UTF-8'),
    ]);
  });

  it('gives another digest for other content, and the same for another order', () => {
    const [a, b] = log.runs[0].results;
    const { digest } = readScan([a, b]);
    expect(readScan([b, a]).digest).toBe(digest);
    expect(readScan([a]).digest).not.toBe(digest);
    expect(readScan([a, b], { invocations: [{ endTimeUtc: '2025-01-01T00:00:00Z' }] }).digest).not.toBe(digest);
  });
});

describe('files that are refused', () => {
  it.each([
    ['', 'is empty'],
    [text.slice(0, -20), 'is cut off'],
    [gzipSync(text).subarray(0, 60), 'is cut off'],
    [Buffer.concat([gzipSync(text).subarray(0, -8), Buffer.alloc(8)]), 'is damaged gzip'],
    ['PK\x03\x04', 'is a zip archive'],
    ['<html>hunter2', 'is not SARIF'],
    ['{"password": hunter2}', 'is not valid JSON'],
    [`${text}\nhunter2`, 'is not valid JSON at character'],
    ['{"results": []}', 'is JSON but not SARIF'],
    ['{"runs": []}', 'names no SARIF "version"'],
    ['{"version": "1.0.0", "runs": []}', 'is SARIF 1.0.0'],
    ['{"version": "hunter2", "runs": []}', 'is an unknown version'],
    ['{"version": "2.1.0", "runs": [{}]}', 'does not name the scanner of run 1'],
  ])('case %#', (bytes, cause) => {
    const { message, isTooLarge } = errorOf(bytes);
    expect(message).toContain(`scan.sarif ${cause}`);
    expect(message).not.toContain('hunter2');
    expect(isTooLarge).toBe(false);
  });

  it('says that a file is cut off wherever the cut falls', () => {
    for (let end = 1; end < text.length; end++) expect(errorOf(text.slice(0, end)).message).toContain('is cut off');
  });

  const json = (...all) => JSON.stringify(sarifLog(...all));
  it.each([
    ['1 MiB unpacked', () => gzipSync(Buffer.alloc(2 ** 23)), { maxBytes: 2 ** 20 }],
    ['100 bytes unpacked', () => text, { maxBytes: 100 }],
    ['50 MiB gzipped', () => Buffer.concat([gzipSync(text)], LIMITS.packedBytes + 1)],
    ['100 levels', () => `{"runs":${'['.repeat(1e6)}`],
    ['100,000 JSON values', () => `{"runs":[${'{},'.repeat(60_000)}{}]}`, { maxBytes: 2 ** 20 }],
    ['1,000 runs', () => json(...many(LIMITS.runs + 1, sarifRun([])))],
    ['50,000 rules', () => json(sarifRun([], { rules: many(LIMITS.rulesPerRun + 1, {}) }))],
    ['200,000 results', () => json(sarifRun(many(LIMITS.results, {})), sarifRun([{}]))],
  ])('over %s', (limit, bytes, options) => {
    expect(errorOf(bytes(), options)).toMatchObject({ isTooLarge: true, message: expect.stringContaining(limit) });
  });

  it('counts the size over all files', () => {
    const files = [sarifFile(log, 'a'), sarifFile(log, 'b')];
    expect(() => readSarif(files, { maxBytes: text.length + 100 })).toThrow(/^b is over the limit/);
  });
});

describe('runs', () => {
  it('merges the runs of one scanner and category over all files', () => {
    const run = (scanner, id, line) => sarifRun([sarifResult({ line })], { scanner, automationDetails: { id } });
    const files = [
      sarifFile(sarifLog(run('semgrep', 'web/1', 1), run('semgrep', 'api/1', 2), run('CodeQL', 'no-slash', 3))),
      sarifFile(sarifLog(run('Semgrep OSS', 'web/2', 4), run('Semgrep OSS', 'web/', 1))),
    ];
    const series = (options) =>
      readSarif(files, options).scans.map((s) => [s.seriesName, s.category, s.results.length]);
    expect(series()).toEqual([
      ['semgrep', 'web', 2],
      ['semgrep', 'api', 1],
      ['codeql', '', 1],
    ]);
    expect(series({ category: 'all' })).toEqual([
      ['semgrep', 'all', 3],
      ['codeql', 'all', 1],
    ]);
  });

  it.each([[[]], [null]])('gives no scan and a warning for the runs %j', (none) => {
    expect(read(JSON.stringify({ version: '2.1.0', runs: none }))).toEqual({
      scans: [],
      warnings: [expect.stringContaining('has no runs')],
    });
  });

  it.each([
    [[], { invocations: [{ toolExecutionNotifications: [{ level: 'warning' }] }] }, undefined],
    [[], { invocations: [{ executionSuccessful: false }] }, 'the scanner says that its run failed'],
    [[], { invocations: [{ toolExecutionNotifications: [{ level: 'error' }] }] }, 'the scanner reported an error'],
    [[], { invocations: [{ toolConfigurationNotifications: [{ level: 'error' }] }] }, 'the scanner reported an error'],
    [[], { externalPropertyFileReferences: { results: [{}] } }, 'the run keeps results in other files'],
    [null, {}, 'the run has no list of results'],
    [undefined, {}, 'the run has no list of results'],
  ])('knows whether it is complete, case %#', (results, run, why) =>
    expect(readScan(results, run).incomplete).toBe(why),
  );

  it('reports odd results and keeps the others', () => {
    const odd = [null, {}, { ruleId: 'a', locations: 'x' }, sarifResult({ uri: 7 })];
    const { scans, warnings } = readSarif([sarifFile(sarifLog(sarifRun([...odd, sarifResult()])))]);
    expect(scans).toMatchObject([{ incomplete: '4 results could not be read', results: [{ line: 10 }] }]);
    expect(warnings).toHaveLength(4);
    expect(warnings[2]).toBe('scan.sarif, run 1: result 3 was left out: its location is malformed.');
  });

  it('reads when it ran, and on what', () => {
    const scan = readScan([], {
      invocations: [{ startTimeUtc: '2025-03-01T10:00:00', endTimeUtc: '2025-03-01T11:00:00Z' }],
      versionControlProvenance: [
        { repositoryUri: 'https://ci:hunter2@git.example.com/a/b', revisionId: 'abc123', branch: 'refs/heads/main' },
      ],
    });
    expect(scan).toMatchObject({
      ranAt: Date.UTC(2025, 2, 1, 10),
      repository: 'https://git.example.com/a/b',
      commit: 'abc123',
      branch: 'main',
    });
  });
});

describe('mutated logs', () => {
  const rule = {
    id: 'no-eval',
    name: 'NoEval',
    shortDescription: { text: 'Use of eval' },
    fullDescription: { text: 'It runs text.' },
    help: { text: 'Package: lodash\nFix Version: 5', markdown: '**Parse** it.' },
    helpUri: 'https://example.com/no-eval',
    messageStrings: { default: { text: 'Eval of {0}' } },
    relationships: [{ target: { id: '95', toolComponent: { name: 'CWE' } } }],
    properties: { 'security-severity': '7.5', tags: ['CWE-94'], precision: 'high', purls: ['pkg:npm/lodash@4.17.0'] },
  };
  const results = [
    sarifResult({ uriBaseId: 'SRC', column: 2, endColumn: 9, snippet: 'eval(a)', fingerprints: { a: 'f1' } }),
    sarifResult({ message: { id: 'default', arguments: ['b'] }, suppressions: [{ justification: 'Safe' }] }),
    sarifResult({ rule: 'hardcoded-password', snippet: 'p = "hunter22"', properties: { confidence: 'low' } }),
    sarifResult({ uri: 'https://example.com/?a=b', webRequest: { method: 'GET', headers: { Cookie: 'a=b' } } }),
    packageResult({ logical: 'pkg:npm/lodash@4.17.0', fixes: [{ description: { text: 'Upgrade to lodash@5' } }] }),
  ];
  const run = { rules: [rule], originalUriBaseIds: { SRC: { uri: 'src/', uriBaseId: 'SRC' } }, invocations: [{}] };
  const sample = JSON.stringify(sarifLog(sarifRun(results, run)));
  const slots = (value) =>
    typeof value === 'object' && value ? Object.keys(value).flatMap((key) => [[value, key], ...slots(value[key])]) : [];
  const piece = fc.constantFrom(
    ...'%|/|\\|..|{0}|\n| |\0|\uD800|&#39;|ß|CWE-0|CVE-2020-1234|pkg:a/b@|://|@|.|A-b'.split('|'),
  );
  const value = fc.oneof(
    fc.jsonValue({ maxDepth: 2 }),
    fc.constantFrom(undefined, -1, 1.5, 1e300, '', '__proto__', 'constructor', { toString: 1 }),
    fc.tuple(fc.array(piece, { maxLength: 4 }), fc.constantFrom(1, 3, 3000)).map(([all, n]) => all.join('').repeat(n)),
  );

  function expectSound(bytes) {
    const scans = errorOf(bytes) ? [] : read(bytes).scans;
    for (const { results: found, rules } of scans) {
      rulesSchema.parse(rules);
      for (const result of found) expect(resultSchema.parse(result)).toEqual(result);
      expect(found.filter((result) => result.rule && !rules[result.rule])).toEqual([]);
      const input = { previous: [], gone: [], elsewhere: [], results: found, isComplete: true, seed: '' };
      const { entries } = matchResults(input);
      expect(entries).toHaveLength(found.length);
      expect(matchResults({ ...input, previous: entries }).entries).toEqual(entries);
    }
    return scans.length;
  }

  it('survives replaced values', async () => {
    let scans = 0;
    const property = fc.property(fc.array(fc.tuple(fc.nat(), value), { minLength: 1, maxLength: 6 }), (changes) => {
      const mutated = JSON.parse(sample);
      const all = slots(mutated);
      for (const [at, replacement] of changes) all[at % all.length][0][all[at % all.length][1]] = replacement;
      scans += expectSound(JSON.stringify(mutated));
    });
    await fc.assert(property, runs(600));
    expect(scans).toBeGreaterThan(300);
  });

  it('survives replaced bytes', async () => {
    let scans = 0;
    const property = fc.property(fc.boolean(), fc.nat(), fc.nat(255), (isPacked, at, byte) => {
      const bytes = isPacked ? gzipSync(sample) : Buffer.from(sample);
      bytes[at % bytes.length] = byte;
      scans += expectSound(bytes);
    });
    await fc.assert(property, runs(400));
    expect(scans).toBeGreaterThan(40);
  });
});
