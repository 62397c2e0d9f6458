import { type Hashes, hashOf } from '../../model/result.ts';
import { type Json, object, string, unlessEmpty } from './json.ts';
import type { Site } from './place.ts';

/** Members of a fingerprint that describe a commit or a whole file. */
const NOT_OF_RESULT = /commit|author|email|date$|filehash/i;
const PLACEHOLDER = /^(?:requires login|redacted|unknown|none|null|n\/a|\*+)$/i;
/** Positions, times and generated ids, which change while the finding stays. */
const UNSTABLE =
  /\b(?:lines?|columns?|col|offset|position)[ :#]{1,3}\d+(?:[-:]\d+)?|(?<=\.[a-z]{1,5})(?::\d+){1,2}|\(\d{1,7}, ?\d{1,7}\)|\b\d{4}-\d\d-\d\d[T ][\d:.]{5,18}|\b[\da-f]{16,64}\b/gi;

function hash(...parts: string[]): string {
  return hashOf(parts.join('\0'));
}

/** Ignores spacing, and comments at the end of a line, where suppressions stand. */
function codeHash(snippet: string | undefined): string | undefined {
  if (snippet === undefined || PLACEHOLDER.test(snippet.trim())) return undefined;
  const code = snippet.replace(/(?<=\S)[ \t]{1,20}(?:#|\/\/|\/\*).*/g, '').replace(/\s+/g, '');
  return code ? hash(code) : undefined;
}

function valuesOf(fingerprints: unknown): string[] {
  const all = object(fingerprints);
  return Object.keys(all)
    .slice(0, 20)
    .toSorted()
    .flatMap((key) => {
      const value = string(all[key]) ?? string(object(all[key]).value);
      return value && !NOT_OF_RESULT.test(key) && !PLACEHOLDER.test(value) ? [value] : [];
    });
}

/** Drops the number that counts equal hashes, because it passes to the next twin when one is fixed. */
function fingerprintOf(result: Json, code: string | undefined): string | undefined {
  // The first by name is the oldest version, which a scanner keeps writing when it adds another.
  const whole = string(result.correlationGuid) ?? valuesOf(result.fingerprints)[0];
  if (whole) {
    // Semgrep's hash is of the pattern that matched, so different code can share it.
    const pattern = /^([\da-f]{32,})_\d+$/.exec(whole)?.[1];
    return pattern ? hash(pattern, code ?? '') : hash(whole);
  }
  const parts = valuesOf(result.partialFingerprints).map((part) => part.replace(/(?<=^[\da-f]{8,64}):\d+$/, ''));
  return parts.length > 0 ? hash(...parts) : undefined;
}

/** `message` has been redacted. */
export function messageHash(message: string | undefined, { address }: Site): string | undefined {
  if (!message) return undefined;
  const path = address?.path ?? '';
  const name = path.slice(path.lastIndexOf('/') + 1);
  // A word that holds the file's name changes when the file is renamed.
  const words = message.replace(UNSTABLE, '').split(/\s+/);
  return hash(words.filter((word) => name === '' || !word.includes(name)).join(''));
}

export function codeHashes(result: Json, site: Site, message: string | undefined): Hashes | undefined {
  const code = codeHash(site.snippet);
  return unlessEmpty({
    fingerprint: fingerprintOf(result, code),
    code,
    context: codeHash(site.context),
    message: messageHash(message, site),
    scope: site.scope && hash(site.scope),
  });
}
