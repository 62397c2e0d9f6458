/** Unpacks and parses a SARIF file, within limits on its size. */

import { isUtf8 } from 'node:buffer';
import { gunzipSync } from 'node:zlib';
import { messageOf } from '../../util/errors.ts';
import { decodeText, formatCount, oneLine, truncate } from '../../util/text.ts';
import { list, object } from './json.ts';

const MIB = 1024 * 1024;

/** All but `depth` and `rulesPerRun` count over the whole upload. */
export const LIMITS = {
  packedBytes: 50 * MIB,
  bytes: 200 * MIB,
  /** Parsed JSON takes memory by the value, so one value is allowed for this many bytes of the size limit. */
  bytesPerValue: 16,
  depth: 100,
  runs: 1000,
  rulesPerRun: 50_000,
  results: 200_000,
} as const;

export function fileLabel(name: string): string {
  return truncate(oneLine(name), 200);
}

/** A file cannot be taken. The message names the file, the cause and the fix, and quotes none of the content. */
export class SarifError extends Error {
  override name = 'SarifError';
  readonly isTooLarge: boolean;

  constructor(file: string, problem: string, isTooLarge = false) {
    super(`${fileLabel(file)} ${problem}`);
    this.isTooLarge = isTooLarge;
  }
}

export function tooLarge(file: string, limit: string): SarifError {
  const fix = 'Leave generated and third-party code out of the scan, or import its parts under separate categories.';
  return new SarifError(file, `is over the limit of ${limit}. ${fix}`, true);
}

export interface SarifFile {
  name: string;
  bytes: Uint8Array;
}

/** What the files of one upload have taken so far, and the most unpacked bytes that they may. */
interface Usage {
  maxBytes: number;
  packedBytes: number;
  bytes: number;
  values: number;
}

const ASK_FOR_SARIF = 'Have the scanner write SARIF 2.1.0 to a file, and import that.';
const CUT_OFF = 'is cut off. Check that the scanner finished and that the whole file was copied.';
const MIN_VALUES = 100_000;

function size(bytes: number): string {
  return bytes % 2 ** 20 === 0 ? `${bytes / 2 ** 20} MiB` : `${formatCount(bytes)} bytes`;
}

function gunzip({ name, bytes }: SarifFile, usage: Usage): Uint8Array {
  usage.packedBytes += bytes.length;
  if (usage.packedBytes > LIMITS.packedBytes) throw tooLarge(name, `${size(LIMITS.packedBytes)} gzipped`);
  try {
    return gunzipSync(bytes, { maxOutputLength: Math.max(1, usage.maxBytes - usage.bytes) });
  } catch (error) {
    const { code } = object(error);
    if (code === 'ERR_BUFFER_TOO_LARGE') throw tooLarge(name, `${size(usage.maxBytes)} unpacked`);
    throw new SarifError(name, code === 'Z_BUF_ERROR' ? CUT_OFF : 'is damaged gzip. Pack the SARIF file again.');
  }
}

function unpack(file: SarifFile, usage: Usage): Uint8Array {
  const bytes = file.bytes[0] === 0x1f && file.bytes[1] === 0x8b ? gunzip(file, usage) : file.bytes;
  usage.bytes += bytes.length;
  if (usage.bytes > usage.maxBytes) throw tooLarge(file.name, `${size(usage.maxBytes)} unpacked`);
  return bytes;
}

function endOfString(text: string, start: number): number {
  for (let at = text.indexOf('"', start + 1); at >= 0; at = text.indexOf('"', at + 1)) {
    let backslashes = 0;
    while (text[at - backslashes - 1] === '\\') backslashes++;
    if (backslashes % 2 === 0) return at;
  }
  return text.length;
}

/** Checks the limits before the text is parsed, and tells whether it ends inside a value. */
function endsEarly(name: string, text: string, usage: Usage): boolean {
  const maxValues = Math.max(MIN_VALUES, Math.floor(usage.maxBytes / LIMITS.bytesPerValue));
  let depth = 0;
  for (let at = 0; at < text.length; at++) {
    const character = text[at];
    if (character === '"') at = endOfString(text, at);
    else if (character === '}' || character === ']') depth--;
    else if (character === '{' || character === '[' || character === ',') {
      if (++usage.values > maxValues) throw tooLarge(name, `${formatCount(maxValues)} JSON values`);
      if (character !== ',' && ++depth > LIMITS.depth) {
        throw new SarifError(name, `is over the limit of ${LIMITS.depth} levels of nesting. ${ASK_FOR_SARIF}`, true);
      }
    }
  }
  return depth > 0;
}

function parseJson(name: string, text: string, usage: Usage): unknown {
  const start = text.trimStart();
  if (start === '') throw new SarifError(name, 'is empty. Check that the scanner finished and wrote to this file.');
  if (start.startsWith('PK\x03')) throw new SarifError(name, 'is a zip archive. Unpack it, and import the SARIF file.');
  if (!start.startsWith('{')) throw new SarifError(name, `is not SARIF: it is not a JSON object. ${ASK_FOR_SARIF}`);
  const isOpenEnded = endsEarly(name, text, usage);
  try {
    return JSON.parse(text);
  } catch (error) {
    // The parser's message quotes the text, so only its position is passed on.
    const position = / JSON at position (\d+)/.exec(messageOf(error))?.[1];
    const isAtEnd = position === undefined || Number(position) >= text.trimEnd().length;
    if (isOpenEnded && isAtEnd) throw new SarifError(name, CUT_OFF);
    const where = position === undefined ? '' : ` at character ${formatCount(Number(position) + 1)}`;
    throw new SarifError(
      name,
      `is not valid JSON${where}. Import it as the scanner wrote it, in UTF-8, with no other output.`,
    );
  }
}

/** The runs of a SARIF 2.1.0 file, and whether it has bytes that are no text. */
export function parseRuns(file: SarifFile, usage: Usage): { runs: readonly unknown[]; hasBadBytes: boolean } {
  const { name } = file;
  const bytes = unpack(file, usage);
  const text = decodeText(bytes);
  const { version, runs } = object(parseJson(name, text, usage));
  if (!Array.isArray(runs) && runs !== null) {
    throw new SarifError(name, `is JSON but not SARIF: it has no list of "runs". ${ASK_FOR_SARIF}`);
  }
  if (typeof version !== 'string') throw new SarifError(name, `names no SARIF "version". ${ASK_FOR_SARIF}`);
  if (!/^2\.1\.0(?:$|-)/.test(version)) {
    const found = /^\d\.\d(?:\.\d)?\b/.exec(version)?.[0];
    throw new SarifError(name, `is ${found ? `SARIF ${found}` : 'an unknown version of SARIF'}. ${ASK_FOR_SARIF}`);
  }
  return { runs: list(runs), hasBadBytes: text.includes('\uFFFD') && !isUtf8(bytes) };
}
