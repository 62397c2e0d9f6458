import type { SarifFile } from '../functions/lib/sources/sarif/parse.ts';

/** `after` is a later commit: lines have shifted, a folder is renamed, and one result in fifty is fixed and one new. */
export type Commit = 'before' | 'after';

const RULES = 200;
const RESULTS_PER_FILE = 10;
const CHANGE_EVERY = 50;
const PARAGRAPH = 'Data from a request reaches this call unchecked, so whoever sends it decides what the call does. ';

function fileOf(scanner: string, rules: object[], results: object[]): SarifFile {
  const run = { tool: { driver: { name: scanner, rules } }, invocations: [{ executionSuccessful: true }], results };
  return { name: `${scanner}.sarif`, bytes: Buffer.from(JSON.stringify({ version: '2.1.0', runs: [run] })) };
}

function locations(uri: string, startLine: number, text?: string): object[] {
  const region = { startLine, endLine: startLine, startColumn: 5, endColumn: 45, snippet: text && { text } };
  return [{ physicalLocation: { artifactLocation: { uri, uriBaseId: '%SRCROOT%' }, region } }];
}

function rule(id: string, index: number): object {
  return {
    id,
    shortDescription: { text: `Unchecked input of kind ${index}` },
    fullDescription: { text: PARAGRAPH.repeat(3) },
    help: { text: PARAGRAPH.repeat(10) },
    helpUri: `https://rules.example.com/${id}`,
    properties: { precision: 'high', tags: ['security', 'CWE-89'], 'security-severity': String(1 + (index % 10)) },
  };
}

/** The numbers of a commit's results. A number stands for the same finding in both commits. */
function numbers(count: number, commit: Commit): { number: number; slot: number }[] {
  return Array.from({ length: count }, (_, slot) => ({
    slot,
    number: commit === 'after' && slot % CHANGE_EVERY === 0 ? count + slot : slot,
  }));
}

/** How many of `count` results `after` has fixed, which is also how many it adds. */
export function changedOf(count: number): number {
  return Math.ceil(count / CHANGE_EVERY);
}

/** Findings in code with snippets, as Semgrep writes them. */
export function codeLog(count: number, commit: Commit): SarifFile {
  const results = numbers(count, commit).map(({ number, slot }) => {
    const file = Math.floor(slot / RESULTS_PER_FILE);
    const folder = commit === 'after' && file % 20 === 0 ? 'renamed' : `module-${file % 20}`;
    const line = 10 + 12 * (slot % RESULTS_PER_FILE) + (commit === 'after' ? file % 7 : 0);
    return {
      ruleId: `rules.injection.rule-${slot % RULES}`,
      message: { text: `The value of field${number} is not checked. ${PARAGRAPH}` },
      locations: locations(`src/${folder}/file-${file}.ts`, line, `    run(request.body.field${number}, options);`),
      fingerprints: { 'matchBasedId/v1': 'requires login' },
      properties: {},
    };
  });
  const rules = Array.from({ length: RULES }, (_, index) => rule(`rules.injection.rule-${index}`, index));
  return fileOf('Semgrep', rules, results);
}

/** Vulnerable packages of an image, as Trivy writes them. `after` has another tag, and every package is bumped. */
export function packageLog(count: number, commit: Commit): SarifFile {
  const rules = Array.from({ length: Math.ceil(count / 10) }, (_, index) => ({
    ...rule(`CVE-2024-${10_000 + index}`, index),
    name: 'OsPackageVulnerability',
  }));
  const results = numbers(count, commit).map(({ number, slot }) => {
    const id = `CVE-2024-${10_000 + Math.floor(slot / 10)}`;
    const version = commit === 'after' ? '1.2.4-r0' : '1.2.3-r0';
    return {
      ruleId: id,
      level: 'error',
      message: {
        text: `Package: lib${number}\nInstalled Version: ${version}\nVulnerability ${id}\nSeverity: HIGH\nFixed Version: 1.2.9-r0`,
      },
      locations: locations(`acme/shop:${commit}`, 1),
    };
  });
  return fileOf('Trivy', rules, results);
}

/** Results in one file that differ only in their line. `after` is shifted, and lacks `changedOf(count)` of them. */
export function lookAlikeLog(count: number, commit: Commit): SarifFile {
  const results = numbers(count, commit)
    .filter(({ number }) => number < count)
    .map(({ slot }) => ({
      ruleId: 'no-eval',
      message: { text: 'Avoid eval.' },
      locations: locations('dist/bundle.js', 1 + 5 * slot + (slot % 3) + (commit === 'after' ? 40 : 0), 'eval(code);'),
    }));
  return fileOf('ESLint', [rule('no-eval', 0)], results);
}
