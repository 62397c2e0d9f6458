import { isAboutSecret, type Kind } from '../../model/finding.ts';
import type { Result } from '../../model/result.ts';
import { groupBy } from '../../util/lists.ts';
import { unlessEmpty } from './json.ts';
import { isTelling, literalsOf } from './redact.ts';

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
