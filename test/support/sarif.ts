import { readSarif } from '../../functions/lib/sources/sarif/read.ts';
import { matchResults } from '../../functions/lib/sources/snapshot/match.ts';
import { goneFindingOf } from '../../functions/lib/sources/snapshot/traits.ts';

/** A SARIF result. Other members are passed on as they are. */
export function sarifResult({
  rule = 'no-eval',
  message = 'Avoid eval.',
  uri = 'src/app.js',
  uriBaseId,
  line = 10,
  column,
  endColumn,
  snippet,
  logical,
  ...rest
} = {}) {
  const region = { startLine: line, startColumn: column, endColumn, snippet: snippet && { text: snippet } };
  return {
    ruleId: rule,
    message: typeof message === 'string' ? { text: message } : message,
    locations: [
      {
        physicalLocation: { artifactLocation: { uri, uriBaseId }, region },
        logicalLocations: logical && [{ fullyQualifiedName: logical }],
      },
    ],
    ...rest,
  };
}

/** A vulnerable package, as Trivy writes it. */
export function packageResult({
  cve = 'CVE-2024-1000',
  name = 'lodash',
  version = '4.17.0',
  fixed = '4.17.21',
  uri = 'package-lock.json',
  ...rest
} = {}) {
  const message = `Package: ${name}\nInstalled Version: ${version}\nVulnerability ${cve}\nSeverity: HIGH\nFixed Version: ${fixed}`;
  return sarifResult({ rule: cve, message, uri, line: 1, ...rest });
}

export function sarifRun(results, { scanner = 'Scanner', rules, extensions, ...rest } = {}) {
  return { tool: { driver: { name: scanner, rules }, extensions }, results, ...rest };
}

export function sarifLog(...runs) {
  return { version: '2.1.0', runs };
}

export function sarifFile(log, name = 'scan.sarif') {
  return { name, bytes: Buffer.from(JSON.stringify(log)) };
}

/** What the reader makes of one run. */
export function readScan(results, run, options) {
  return readSarif([sarifFile(sarifLog(sarifRun(results, run)))], options).scans[0];
}

/** One branch's scans in a row. Each call of `scan` takes SARIF results and returns their match. */
export function history({ seed = 'project/series', run } = {}) {
  let previous = [];
  let gone = [];
  return {
    scan(results, { isComplete = true, elsewhere = [] } = {}) {
      const match = matchResults({
        previous,
        gone,
        elsewhere,
        results: readScan(results, run).results,
        isComplete,
        seed,
      });
      gone = [
        ...gone.filter(({ id }) => !match.newIds.includes(id)),
        ...previous.filter(({ id }) => match.goneIds.includes(id)).map(goneFindingOf),
      ];
      previous = match.entries;
      return match;
    },
  };
}
