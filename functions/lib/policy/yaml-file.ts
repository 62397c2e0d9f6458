/** Reads one YAML file of a policy, and knows the line of each of its parts. */

import { readFileSync, statSync } from 'node:fs';
import { type Document, isMap, isNode, isScalar, isSeq, LineCounter, parseDocument, visit, type YAMLError } from 'yaml';
import { messageOf } from '../util/errors.ts';
import { groupBy, unique } from '../util/lists.ts';
import { decodeText } from '../util/text.ts';

const MAX_FILE_BYTES = 256 * 1024;
const MAX_ALIAS_COUNT = 1000;

/** One line for each mistake, each starting with the file and, where there is one, the line. */
export class PolicyError extends Error {
  override name = 'PolicyError';
}

export interface YamlFile {
  name: string;
  /** Without the top-level keys that start with `x-`, which only hold anchors. */
  data: unknown;
  lineOf(path: PropertyKey[]): number;
}

export interface Mistake {
  file: string;
  line: number;
  message: string;
}

/** An error that lists each mistake once, by file and line. */
export function refusal(mistakes: Mistake[]): PolicyError {
  const byFile = [...groupBy(mistakes, ({ file }) => file).values()].flatMap((own) =>
    own.toSorted((a, b) => a.line - b.line),
  );
  return new PolicyError(unique(byFile.map(({ file, line, message }) => `${file}:${line}: ${message}`)).join('\n'));
}

const YAML_HINTS: Partial<Record<YAMLError['code'], string>> = {
  TAB_AS_INDENT: 'A tab is used to indent. Indent with spaces.',
  DUPLICATE_KEY: 'This key is already set in the same section. Keep one of them.',
  MULTIPLE_DOCS: 'The file holds more than one YAML document. Remove the "---".',
  TAG_RESOLVE_FAILED: 'YAML reads a leading "!" as a tag. Put the value in quotes.',
};
const UNQUOTED_STAR = 'YAML reads a leading "*" as an alias, and no anchor has this name. Put a glob in quotes.';

function decode(bytes: Buffer, file: string): string {
  const text = decodeText(bytes).replace(/\r\n?/g, '\n');
  const broken = text.split('\n').findIndex((line) => line.includes('\uFFFD') || line.includes('\0'));
  if (broken >= 0)
    throw new PolicyError(
      `${file}:${broken + 1}: This line has characters in an unknown encoding. Save the file as UTF-8.`,
    );
  return text.normalize('NFC');
}

/** The offset at which a path's value is written or, if the file lacks the value, its nearest parent. */
function offsetOf(document: Document, path: PropertyKey[]): number {
  let node: unknown = document.contents;
  let offset = document.contents?.range?.[0] ?? 0;
  for (const step of path) {
    const isStep = (key: unknown): boolean => isScalar(key) && String(key.value) === step;
    const pair = isMap(node) ? node.items.find(({ key }) => isStep(key)) : undefined;
    node = isSeq(node) && typeof step === 'number' ? node.items[step] : pair?.value;
    const marker = pair?.key ?? node;
    if (isNode(marker)) offset = marker.range?.[0] ?? offset;
  }
  return offset;
}

/** Mistakes that come from copying text off a web page. For these, YAML's own error would point at the wrong line. */
function pastingMistakes(text: string): [number, string][] {
  const hints: [RegExp, string][] = [
    [/^```/m, 'This line is a Markdown code fence. Remove it.'],
    [/^[ -]*(\w+:)?\u00A0/m, 'This line has a no-break space where YAML needs a plain one. Type the space again.'],
  ];
  return hints.flatMap(([pattern, hint]): [number, string][] =>
    pattern.test(text) ? [[text.search(pattern), hint]] : [],
  );
}

function syntaxMistakes(document: Document): [number, string][] {
  const mistakes: [number, string][] = [];
  visit(document, {
    Alias(_, alias) {
      if (!alias.resolve(document)) mistakes.push([alias.range?.[0] ?? 0, UNQUOTED_STAR]);
    },
  });
  for (const error of [...document.errors, ...document.warnings]) {
    mistakes.push([
      error.pos[0],
      YAML_HINTS[error.code] ?? `This is not valid YAML: ${error.message}. Check the indentation and the quotes.`,
    ]);
  }
  // One slip in YAML makes everything after it look wrong.
  return mistakes.toSorted((a, b) => a[0] - b[0]).slice(0, 1);
}

function withoutAnchorKeys(data: unknown): unknown {
  if (typeof data !== 'object' || data === null || Array.isArray(data)) return data;
  return Object.fromEntries(Object.entries(data).filter(([key]) => !key.startsWith('x-')));
}

export function parseYaml(text: string, file: string): YamlFile {
  const lineCounter = new LineCounter();
  const document = parseDocument(text, { lineCounter, prettyErrors: false, merge: true, logLevel: 'error' });
  const lineAt = (offset: number): number => Math.max(1, lineCounter.linePos(offset).line);
  const [slip] = [...pastingMistakes(text), ...syntaxMistakes(document)];
  if (slip) throw refusal([{ file, line: lineAt(slip[0]), message: slip[1] }]);
  try {
    // Through JSON, as the functions get it. That also refuses an alias that contains itself.
    const data: unknown = JSON.parse(JSON.stringify(document.toJS({ maxAliasCount: MAX_ALIAS_COUNT }) ?? {}));
    return { name: file, data: withoutAnchorKeys(data), lineOf: (path) => lineAt(offsetOf(document, path)) };
  } catch (error) {
    const message = `Its aliases cannot be expanded (${messageOf(error).split('\n')[0]}). Write the repeated parts out.`;
    throw refusal([{ file, line: 1, message }]);
  }
}

/** `ifUnreadable` makes the error for a file that is missing or may not be read. */
export function readText(file: string, ifUnreadable: (why: string) => PolicyError): string {
  let bytes: Buffer | undefined;
  try {
    if (statSync(file).size <= MAX_FILE_BYTES) bytes = readFileSync(file);
  } catch (error) {
    throw ifUnreadable(messageOf(error));
  }
  if (bytes) return decode(bytes, file);
  throw new PolicyError(
    `${file}: A policy file may hold at most ${MAX_FILE_BYTES / 1024} KiB. Merge rules by using lists and globs.`,
  );
}
