/** Tells which results are about a secret, and removes secrets from the texts that are stored. */

import { isAboutSecret, type Kind } from '../../model/finding.ts';
import type { Result } from '../../model/result.ts';
import { groupBy } from '../../util/lists.ts';
import { printable, truncate } from '../../util/text.ts';
import { type Json, object, string, unlessEmpty } from './json.ts';

// Every pattern here starts at a fixed word or has bounded repeats, so its time is linear in the text.

const GAP = '…';
const MIN_QUOTE_LENGTH = 8;
const MAX_QUOTES = 20;
const PROBE_LENGTH = 40;

const USER_INFO = /([:_]\/\/?)[^\s/?#]{0,2000}@/g;
const QUERY_VALUE = /([?&;][\w.%[\]$:-]{1,100}=)[^\s&#"'<>)]+/g;
const SECRET_QUERY_VALUE =
  /([?&;#][\w-]{0,30}(?:token|key|secret|passw|pwd|sig|auth|sess|cred)[\w-]{0,30}=)[^\s&#"'<>)]+/gi;
const HEADER = /\b((?:cookie|authorization)["']?: ?)[^\n]+/gi;
const BEARER = /\b(Bearer )[\w.~+/=-]{16,}/g;
const ASSIGNMENT =
  /((?:passw(?:or)?d|pwd|secret|token|sess(?:ion)?_?id|(?:api|access|private)[_-]?key)\w{0,20}["']?)(?: {0,3}[:=] {0,3}(?:"[^"\n]*"?|'[^'\n]*'?)|=[^\s&;]+)/gi;
const STRING_LITERAL = /"([^"\n]{1,500})"|'([^'\n]{1,500})'/g;

/** For a rule's texts, whose links to manuals need their other query values. */
export function withoutCredentials(text: string): string {
  return text.replace(USER_INFO, '$1').replace(SECRET_QUERY_VALUE, '$1');
}

/** Also drops all query values, cookies, and values that are assigned to a name such as `password`. */
export function withoutValues(text: string): string {
  return withoutCredentials(text)
    .replace(QUERY_VALUE, '$1')
    .replace(HEADER, `$1${GAP}`)
    .replace(BEARER, `$1${GAP}`)
    .replace(ASSIGNMENT, `$1=${GAP}`);
}

/** An address without credentials, fragment, or the values of its parameters. */
export function safeAddress(address: string): string {
  const bare = address.replace(USER_INFO, '$1').replace(/^[^/:@]+:[^/@]+@(?!sha\d)/, '');
  const [, path = '', query] = /^([^?#]*)(?:\?([^#]*))?/.exec(bare) ?? [];
  const names = query?.split('&').flatMap((pair) => /^[^=]{1,100}=/.exec(pair) ?? []) ?? [];
  return path.replace(/;[^/]*/g, '') + (names.length > 0 ? `?${names.join('&')}` : '');
}

function literalsOf(text: string): string[] {
  return [...text.matchAll(STRING_LITERAL)].slice(0, MAX_QUOTES).map((match) => match[1] ?? match[2] ?? '');
}

/** A short text or a plain word is taken for a name, which a message needs. */
export function isTelling(quote: string): boolean {
  return quote.length >= MIN_QUOTE_LENGTH && !/^[a-z]+$/i.test(quote);
}

/** The cookies and credentials of a result's request and response, which its message may repeat. */
function trafficSecrets({ webRequest, webResponse }: Json): string[] {
  return [webRequest, webResponse]
    .flatMap((part) => Object.entries(object(object(part).headers)))
    .flatMap(([name, value]) => (/cookie|auth|token|key/i.test(name) ? (string(value)?.split(/[\s;=]+/) ?? []) : []))
    .filter(isTelling)
    .slice(0, 40);
}

/** What a result's other texts must not repeat: its snippet's lines and strings, its secrets, and its traffic's. */
export function quotesOf(result: Json, snippet = '', secrets: string[] = []): string[] {
  const parts = [...snippet.split('\n', MAX_QUOTES).map((line) => line.trim()), ...literalsOf(snippet)];
  return [...parts.filter(isTelling), ...secrets, ...trafficSecrets(result)];
}

/** Finds a quote by its start, since a scanner may have shortened it. */
function withoutQuote(text: string, quote: string): string {
  const probe = quote.slice(0, PROBE_LENGTH);
  let redacted = '';
  let from = 0;
  for (let at = text.indexOf(probe); at >= 0; at = text.indexOf(probe, from)) {
    let length = probe.length;
    while (length < quote.length && text[at + length] === quote[length]) length++;
    redacted += text.slice(from, at) + GAP;
    from = at + length;
  }
  return redacted + text.slice(from);
}

export function withoutQuotes(text: string, quotes: readonly string[]): string {
  return quotes.reduce(withoutQuote, text);
}

/** Cleans a text of any length and cuts it to `maxLength`. */
export function cleaned(value: unknown, maxLength: number, clean: (text: string) => string): string | undefined {
  if (typeof value !== 'string') return undefined;
  const head = value.slice(0, 2 * maxLength);
  // Half an address would not be recognised, so a word that the cut has split goes too.
  const whole = head.length < value.length ? head.slice(0, head.lastIndexOf(' ') + 1) + GAP : head;
  return truncate(printable(clean(whole)).trim(), maxLength) || undefined;
}

const SECRET_SCANNER = /leaks|trufflehog|secret|ggshield|gitguardian|kingfisher|nosey.?parker|talisman|credscan/i;
const SECRET_TAG = /^(?:secrets?|credentials?)(?:$|[ _-](?:detection|scanning|management))/i;
const SECRET_NAME = /entropy.string|(?:password|credential|token|key)s?.(?:detected|found|leak)/i;
const SECRET_MESSAGE =
  /hard.?coded.{0,20}(?:passw|secret|credential|token|key)|(?:secret|password|credential|token|(?:api|access|private).key)s? (?:\w{1,10} ){0,2}(?:detected|found)|(?:detected|found|possible|potential|leaked|exposed) (?:[\w-]{1,20} ){0,3}(?:secret|password|credential|(?:api|access|private).(?:key|token))/i;

export function isSecretRule(scanner: string, kind: Kind, tags: readonly string[]): boolean {
  return (
    SECRET_SCANNER.test(scanner) ||
    isAboutSecret(kind) ||
    SECRET_NAME.test(`${kind.type} ${kind.title} ${kind.checker}`) ||
    tags.some((tag) => SECRET_TAG.test(tag))
  );
}

/** For scanners that say nothing of a rule but its id. */
export function isSecretMessage(message: string): boolean {
  return SECRET_MESSAGE.test(message);
}

/** What the secret may be: the snippet, a string in it or in the message, or a value that follows `=` or `:`. */
export function possibleSecrets(snippet: string, message: string): string[] {
  const both = `${snippet}\n${message}`;
  const values = [...both.matchAll(/[=:] ?([^\s"';,]{6,})/g)].slice(0, 20).map((match) => match[1] ?? '');
  return [snippet.trim(), ...literalsOf(both), ...values].filter(
    (value) => !value.startsWith('//') && (isTelling(value) || /^(?=.*\d)(?=.*[a-z])\S{6,7}$/i.test(value)),
  );
}

/** CodeQL's fingerprint covers the hundred characters from the start of a line, and so the next few lines. */
const FINGERPRINT_LINES = 5;

/** Another rule's hashes of a line that holds a secret would let someone test guesses too, so they are dropped. */
export function dropHashesNearSecrets(read: readonly { result: Result; endLine: number | undefined }[]): void {
  const inFiles = read.filter(({ result }) => result.path !== undefined);
  for (const inFile of groupBy(inFiles, ({ result }) => result.path).values()) {
    const secretLines = inFile.flatMap(({ result }) => (result.isSecret ? [result.line ?? 0] : []));
    if (secretLines.length === 0) continue;
    secretLines.sort((a, b) => b - a);
    for (const { result, endLine } of inFile.toSorted((a, b) => (a.result.line ?? 0) - (b.result.line ?? 0))) {
      const { line = 0, hashes: { code, fingerprint, message, scope } = {} } = result;
      while ((secretLines.at(-1) ?? Infinity) < line) secretLines.pop();
      const linesToSecret = (secretLines.at(-1) ?? Infinity) - (endLine ?? line);
      result.hashes = unlessEmpty({
        fingerprint: linesToSecret > FINGERPRINT_LINES ? fingerprint : undefined,
        code: linesToSecret > 0 ? code : undefined,
        message,
        scope,
      });
    }
  }
}
