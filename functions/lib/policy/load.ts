import { readFileSync, statSync } from 'node:fs';
import { type Document, isMap, isNode, isScalar, isSeq, LineCounter, parseDocument, visit, type YAMLError } from 'yaml';
import { messageOf } from '../util/errors.ts';
import { decodeText } from '../util/text.ts';
import { explainIssue } from './explain-issue.ts';
import { type Policy, policySchema } from './schema.ts';

export const DEFAULT_POLICY_FILE = 'polaris-triage.yaml';
const MAX_FILE_BYTES = 256 * 1024;
const MAX_ALIAS_COUNT = 100;

/** One line for each mistake, each starting with the file and, where there is one, the line. */
export class PolicyError extends Error {
  override name = 'PolicyError';
}

export interface LoadedPolicy {
  policy: Policy;
  /** The file's data before defaults, as it is packed with the functions. */
  source: unknown;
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

/** Where the deepest part of a path that the file has begins. */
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

/** What copying from a web page brings along. YAML's own error would point elsewhere. */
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

export function parsePolicy(text: string, file: string): LoadedPolicy {
  const lineCounter = new LineCounter();
  const document = parseDocument(text, { lineCounter, prettyErrors: false, merge: true, logLevel: 'error' });
  const refusal = (mistakes: [number, string][]): PolicyError =>
    new PolicyError(
      mistakes
        .toSorted((a, b) => a[0] - b[0])
        .map(([offset, message]) => `${file}:${Math.max(1, lineCounter.linePos(offset).line)}: ${message}`)
        .join('\n'),
    );
  const mistakes = [...pastingMistakes(text), ...syntaxMistakes(document)].slice(0, 1);
  if (mistakes.length > 0) throw refusal(mistakes);

  let source: unknown;
  try {
    // Through JSON, as the functions get it. That also refuses an alias that contains itself.
    source = JSON.parse(JSON.stringify(document.toJS({ maxAliasCount: MAX_ALIAS_COUNT }) ?? {}));
  } catch (error) {
    throw refusal([
      [0, `Its aliases cannot be expanded (${messageOf(error).split('\n')[0]}). Write the repeated parts out.`],
    ]);
  }
  const parsed = policySchema.safeParse(source, { reportInput: true });
  if (parsed.success) return { policy: parsed.data, source };
  throw refusal(
    parsed.error.issues
      .flatMap((issue) => explainIssue(issue))
      .map(({ path, message }) => [offsetOf(document, path), message]),
  );
}

function readBytes(file: string): Buffer {
  try {
    if (statSync(file).size <= MAX_FILE_BYTES) return readFileSync(file);
  } catch (error) {
    throw new PolicyError(
      `${file}: The policy file cannot be read (${messageOf(error)}). Check its path, or write one with "polaris-triage init".`,
    );
  }
  throw new PolicyError(
    `${file}: A policy file may hold at most ${MAX_FILE_BYTES / 1024} KiB. Merge rules by using lists and globs.`,
  );
}

export function loadPolicy(file: string): LoadedPolicy {
  return parsePolicy(decode(readBytes(file), file), file);
}
