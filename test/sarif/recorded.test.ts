import { readFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { resultSchema, rulesSchema } from '../../functions/lib/model/result.ts';
import { readSarif } from '../../functions/lib/sources/sarif/read.ts';
import { matchResults } from '../../functions/lib/sources/snapshot/match.ts';
import { REFERENCE, referencePath } from '../support/reference.ts';

function scanOf(name) {
  const { scans } = readSarif([{ name, bytes: readFileSync(referencePath(`recorded/sarif/${name}.sarif`)) }]);
  expect(scans).toHaveLength(1);
  return scans[0];
}

const match = (previous, { results }) =>
  matchResults({ previous, gone: [], elsewhere: [], results, isComplete: true, seed: 'seed' });

describe.skipIf(!REFERENCE)('real scanner output', () => {
  it.each([
    ['codeql-javascript', 35, 'sast'],
    ['grype', 39, 'sca'],
    ['snyk-two-runs', 12, 'sca'],
    ['osv-scanner', 2, 'sca'],
    ['gosec', 26, 'sast'],
    ['eslint', 5, 'sast'],
    ['checkov', 4, 'sast'],
    ['spotbugs', 56, 'sast'],
    ['gitleaks-redacted', 30, 'sast'],
    ['semgrep-before', 30, 'sast'],
    ['semgrep-after', 30, 'sast'],
    ['trivy-before', 42, 'sca'],
    ['trivy-after', 21, 'sca'],
  ])('%s has %i open findings, which keep their ids', (name, count, tool) => {
    const scan = scanOf(name);
    const { entries } = match([], scan);
    const open = entries.filter(({ result }) => !result.suppression);
    expect(new Set(open.map(({ id }) => id)).size).toBe(count);
    expect(scan.results.map((result) => resultSchema.parse(result).tool)).toEqual(scan.results.map(() => tool));
    expect(rulesSchema.parse(scan.rules)).toEqual(scan.rules);
    expect(scan.incomplete !== undefined).toBe(name === 'spotbugs');
    expect(match(entries, scan)).toEqual({ entries, newIds: [], goneIds: [] });
  });

  it.each([
    ['codeql-javascript', { critical: 4, high: 28, medium: 3 }],
    ['grype', { critical: 4, high: 6, medium: 20, low: 9 }],
  ])('%s has its severities', (name, expected) => {
    const counts = {};
    for (const { severity } of scanOf(name).results) counts[severity] = (counts[severity] ?? 0) + 1;
    expect(counts).toEqual(expected);
  });

  it.each([
    ['semgrep', 27, 3, 3],
    ['trivy', 5, 37, 16],
  ])('the %s pair has %i kept, %i gone and %i new', (name, kept, gone, added) => {
    const before = match([], scanOf(`${name}-before`));
    const { entries, goneIds, newIds } = match(before.entries, scanOf(`${name}-after`));
    expect([entries.length - newIds.length, goneIds.length, newIds.length]).toEqual([kept, gone, added]);
  });

  it("names no other package in the texts of a rule that Trivy's packages share", () => {
    const { results, rules } = scanOf('trivy-before');
    const busybox = results.find(({ component }) => component.name === 'busybox');
    expect(busybox.component).toEqual({ name: 'busybox', version: '1.33.1-r6', nearestUpgrade: '1.33.1-r7' });
    expect(JSON.stringify([busybox, rules[busybox.rule]])).not.toContain('ssl_client');
  });
});
