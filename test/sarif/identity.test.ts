import * as fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { changedOf, codeLog, lookAlikeLog, packageLog } from '../../bench/sarif-files.ts';
import { goneFindingSchema } from '../../functions/lib/ledger/sources.ts';
import { readSarif } from '../../functions/lib/sources/sarif/read.ts';
import { matchResults } from '../../functions/lib/sources/snapshot/match.ts';
import { goneFindingOf } from '../../functions/lib/sources/snapshot/traits.ts';
import { runs } from '../support/properties.ts';
import { history, packageResult, readScan, sarifResult } from '../support/sarif.ts';

/** Each result carries its index as a property. A secret keeps none, and so stays where it is when they are sorted. */
const build = (specs) =>
  specs.map((spec, index) => (spec.version ? packageResult : sarifResult)({ ...spec, properties: { index } }));
const idsOf = ({ entries }) =>
  entries.toSorted((a, b) => a.result.properties?.index - b.result.properties?.index).map(({ id }) => id);

/** For each result of the last scan, the index of its finding in the first, or -1. */
function trace(first, ...later) {
  const branch = history();
  const ids = idsOf(branch.scan(build(first)));
  return idsOf(later.map((specs) => branch.scan(build(specs))).at(-1)).map((id) => ids.indexOf(id));
}

const at = (lines, spec) => lines.map((line) => ({ line, ...spec }));
const hashed = (hash) => ({ partialFingerprints: { primaryLocationLineHash: hash } });
const code = { snippet: 'eval(a)' };
const other = { rule: 'other', snippet: 'exec(b)' };
const secret = { rule: 'api-key' };

describe('a finding keeps its id', () => {
  it.each([
    ['lines shift', at([3, 5], code), at([5, 7], code), [0, 1]],
    ['lines shift, with only a message', [{ line: 3 }], [{ line: 90 }], [0]],
    ['lines shift, for a secret', at([3, 9], secret), at([9, 15], secret), [0, 1]],
    ['its message names its line', [{ message: 'See line 3' }], [{ line: 20, message: 'See line 13' }], [0]],
    ['it is indented', [{ column: 1, endColumn: 5 }], [{ line: 11, column: 3, endColumn: 7 }], [0]],
    ['it moves past another', [{ line: 1 }, { line: 5, ...other }], [{ line: 9 }, { line: 4, ...other }], [0, 1]],
    ['a suppression is added', [code], [{ snippet: 'eval(a) // nosemgrep', suppressions: [{}] }], [0]],
    ['its message is reworded', [code], [{ ...code, message: 'No eval.' }], [0]],
    ['its fingerprint changes', [{ ...code, ...hashed('a') }], [{ ...code, line: 30, ...hashed('b') }], [0]],
    [
      'its code changes under one fingerprint',
      [{ ...code, ...hashed('a') }],
      [{ snippet: 'b', line: 3, ...hashed('a') }],
      [0],
    ],
    [
      'the next line changes its line hash',
      [{ endColumn: 9, ...hashed('a') }],
      [{ endColumn: 9, ...hashed('b') }],
      [0],
    ],
    ['the scanner starts to write snippets', [{}], [{ ...code, line: 12 }], [0]],
    ['its file is renamed', [code], [{ ...code, uri: 'lib/main.js', line: 4 }], [0]],
    [
      'its file is renamed, with only a message',
      [{ message: 'In src/app.js' }],
      [{ uri: 'src/b.js', message: 'In src/b.js' }],
      [0],
    ],
    ['its folder is renamed, for a secret', [secret], [{ ...secret, uri: 'lib/app.js', line: 12 }], [0]],
    [
      "the runner's path changes",
      [{ uri: 'file:///one/a/index.js' }, { uri: 'file:///one/b/index.js' }],
      [{ uri: 'D:\\two\\x\\b\\index.js', line: 14 }],
      [1],
    ],
    ['its package is bumped', [{ version: '1' }], [{ version: '2', line: 80 }], [0]],
    [
      'a version is in its path',
      [{ version: '1.0', uri: 'lib/a-1.0.jar' }],
      [{ version: '1.1', uri: 'lib/a-1.1.jar' }],
      [0],
    ],
    [
      "its image's tag changes",
      ['acme/api:1', 'acme/web:1'].map((uri) => ({ version: '1', uri })),
      [{ version: '1', uri: 'acme/web:2' }],
      [1],
    ],
    ['its host changes', [{ uri: 'https://pr-1.example.com/a?q=1' }], [{ uri: 'https://pr-2.example.com/a?q=2' }], [0]],
    ['its first twin is fixed', at([10, 20, 30], code), at([19, 29], code), [1, 2]],
    ['its middle twin is fixed as lines shift', at([10, 25, 50], code), at([110, 149], code), [0, 2]],
    ['a twin is added above', at([10, 20]), at([4, 11, 21]), [-1, 0, 1]],
    [
      'a neighbour shows which twin is left',
      [...at([10, 30]), { line: 20, ...other }],
      [{ line: 12 }, { line: 2, ...other }],
      [1, 2],
    ],
    [
      'a twin takes over the number in a fingerprint',
      [
        { line: 10, ...hashed('0123abcd:1') },
        { line: 30, ...hashed('0123abcd:2') },
      ],
      [{ line: 29, ...hashed('0123abcd:1') }],
      [1],
    ],
    ['another version of its package is fixed', [{ version: '1' }, { version: '2' }], [{ version: '2' }], [1]],
  ])('when %s', (_, before, after, expected) => expect(trace(before, after)).toEqual(expected));
});

describe('a fixed finding and a new one are told apart', () => {
  const semgrep = { fingerprints: { 'matchBasedId/v1': `${'ab'.repeat(32)}_0` } };
  it.each([
    ['their rule', [code], [{ ...code, rule: 'other' }], [-1]],
    ['their code', [code], [{ snippet: 'eval(b)' }], [-1]],
    ['their code, under one pattern', [{ ...code, ...semgrep }], [{ snippet: 'eval(b)', ...semgrep }], [-1]],
    ['their message', [{ message: 'a is unused' }], [{ message: 'b is unused' }], [-1]],
    ['their fingerprint', [hashed('a')], [{ line: 12, ...hashed('b') }], [-1]],
    ['their function', [{ ...code, logical: 'f' }], [{ ...code, logical: 'g', line: 40 }], [-1]],
    ['their position', [{ column: 3 }], [{ column: 9, line: 80 }], [-1]],
    ['their files, with only a message', [{}], [{ uri: 'src/b.js', line: 30 }], [-1]],
    ['a file that is still there', [code, other], [{ ...code, uri: 'src/b.js' }, other], [-1, 1]],
    ['a neighbour, for secrets', [{ ...secret, line: 2 }, other], [{ ...secret, line: 30 }, other], [-1, 1]],
    ['their package', [{ version: '1' }], [{ version: '1', name: 'other' }], [-1]],
    ['their page', [{ uri: 'https://example.com/a' }], [{ uri: 'https://example.com/b' }], [-1]],
  ])('by %s', (_, before, after, expected) => {
    expect(trace(before, after)).toEqual(expected);
  });
});

describe('over several scans', () => {
  it.each([
    ['with its code on another line', code, { ...code, line: 50 }, 0],
    ['with only a message on the same line', {}, {}, 0],
    ['on another runner', { ...code, uri: '/one/src/a.js' }, { ...code, uri: '/two/src/a.js' }, 0],
    ['at another version and tag', { version: '1', uri: 'shop:1' }, { version: '2', uri: 'shop:2' }, 0],
    ['as a look-alike on another line', {}, { line: 50 }, -1],
    ['in another file', code, { ...code, uri: 'lib/app.js' }, -1],
  ])('a finding that comes back %s', (_, before, after, expected) =>
    expect(trace([before], [], [after])).toEqual([expected]),
  );

  it('knows findings that went at different versions of a package and come back together', () => {
    const inJar = (version, ...cves) => cves.map((cve) => ({ cve, version, uri: `libs/lib-${version}.jar` }));
    const [a, b] = ['CVE-2099-1001', 'CVE-2099-1002'];
    expect(trace(inJar('1.1.0', a, b), inJar('1.2.0', b), [], inJar('1.3.0', a, b))).toEqual([0, 1]);
  });

  it('loses nothing to an incomplete scan', () => {
    const branch = history();
    const [kept, missing] = branch.scan(build([code, other])).entries;
    const partial = branch.scan(build([code, { rule: 'third' }]), { isComplete: false });
    expect(partial).toMatchObject({ entries: [kept, {}, missing], newIds: [partial.entries[1].id], goneIds: [] });
    expect(branch.scan(build([code, { rule: 'third' }])).goneIds).toEqual([missing.id]);
  });

  it('gives a finding one id on all branches', () => {
    const main = history({ seed: 'a' }).scan(build([code, other]));
    const edited = main.entries.map(({ id, result }) => ({ id, result: { ...result, line: 70 } }));
    const results = build([{ ...code, line: 12 }, other, { ...code, line: 40 }]);
    const ids = idsOf(history({ seed: 'b' }).scan(results, { elsewhere: [main.entries, edited] }));
    expect(ids.slice(0, 2)).toEqual(idsOf(main));
    expect(new Set(ids).size).toBe(3);
  });

  it('follows a finding of one branch through a rename that another branch has had already', () => {
    const [oldName, newName] = [{ uri: 'old/a.js' }, { uri: 'new/a.js' }];
    const main = history().scan(build([{ ...code, ...newName }]));
    const release = history().scan(build([{ ...other, ...oldName }]));
    const results = build([code, other].map((spec) => ({ ...spec, ...newName })));
    const match = history().scan(results, { elsewhere: [main.entries, release.entries] });
    expect(idsOf(match)).toEqual([...idsOf(main), ...idsOf(release)]);
  });

  it('derives a new id from the seed and the content, and not the line', () => {
    const idOf = (spec, seed) => idsOf(history({ seed }).scan(build([spec])))[0];
    expect(idOf(code)).toMatch(/^[\dA-F]{32}$/);
    expect(idOf({ ...code, line: 99 })).toBe(idOf(code));
    expect(idOf(code, 'another project')).not.toBe(idOf(code));
  });
});

const match = (previous, results, more) =>
  matchResults({ previous, gone: [], elsewhere: [], results, isComplete: true, seed: 'seed', ...more });

describe('for any findings', () => {
  const finding = fc.record({
    file: fc.constantFrom('a/index.js', 'b/index.js', 'b/util.js'),
    rule: fc.constantFrom('one', 'two'),
    message: fc.constantFrom('This', 'That'),
    snippet: fc.constantFrom(undefined, 'f(a)', 'f(b)'),
    gap: fc.integer({ min: 1, max: 9 }),
    inserted: fc.nat(20),
  });
  const findings = fc.array(finding, { maxLength: 25, size: 'max' });
  function layOut(all, root, hasInsertions) {
    let line = 0;
    return all.map(({ file, gap, inserted, ...spec }) => {
      line += gap + (hasInsertions ? inserted : 0);
      return { ...spec, uri: root + file, line };
    });
  }

  it('keeps every id when lines are inserted and the root changes', async () => {
    const property = fc.property(findings, fc.constantFrom('/one/', '/two/x/'), (all, root) => {
      expect(trace(layOut(all, '/one/'), layOut(all, root, true))).toEqual(all.map((_, index) => index));
    });
    await fc.assert(property, runs(150));
  });

  it('loses exactly the one that is fixed', async () => {
    const property = fc.property(findings, fc.nat(24), (all, fixed) => {
      const left = (items) => items.filter((_, index) => index !== fixed);
      expect(trace(layOut(all, ''), left(layOut(all, '')))).toEqual(left(all.map((_, index) => index)));
    });
    await fc.assert(property, runs(150));
  });

  it('gives each its own id, whatever their order and history', async () => {
    const property = fc.property(fc.tuple(findings, findings, findings, findings), (scans) => {
      const [lost, before, branch, now] = scans.map((all) => readScan(build(layOut(all, ''))).results);
      const first = match([], lost).entries;
      const { entries: previous, goneIds } = match(first, before);
      const gone = first
        .filter(({ id }) => goneIds.includes(id))
        .map((entry) => goneFindingSchema.parse(goneFindingOf(entry)));
      const more = { gone, elsewhere: [match(previous, branch).entries] };
      const found = match(previous, now, more);
      expect(new Set(idsOf(found)).size).toBe(now.length);
      expect(previous.length - found.goneIds.length + found.newIds.length).toBe(now.length);
      expect(idsOf(match(previous, [...now, ...now].toReversed(), more))).toEqual(idsOf(found));
    });
    await fc.assert(property, runs(100));
  });
});

describe('large scans', () => {
  it('do not read one large file again for each small one that it might have been', () => {
    const [result] = readScan([sarifResult()]).results;
    const all = Array.from({ length: 10_000 }, (_, index) => ({ ...result, hashes: { message: String(index) } }));
    const previous = all.map((one, index) => ({ id: String(index), result: { ...one, path: `${index}.js` } }));
    const started = performance.now();
    const { goneIds } = match(
      previous,
      all.map((one, index) => ({ ...one, line: index + 1 })),
    );
    expect(goneIds).toHaveLength(10_000);
    expect(performance.now() - started).toBeLessThan(20_000);
  });

  it.each([
    ['code', codeLog, 2500, 50],
    ['packages', packageLog, 2500, 50],
    ['look-alikes', lookAlikeLog, 5000, 0],
  ])('of %s lose the fixed findings and no others', (_, logOf, count, added) => {
    const [before, after] = ['before', 'after'].map((commit) => readSarif([logOf(count, commit)]).scans[0].results);
    const { entries } = match([], before);
    const { goneIds, newIds } = match(entries, after);
    expect([goneIds.length, newIds.length]).toEqual([changedOf(count), added]);
  });
});
