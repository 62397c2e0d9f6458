import { MAX_COUNT, MAX_LENGTH } from '../../model/result.ts';
import { oneLine } from '../../util/text.ts';
import type { Json } from './json.ts';
import { withoutQuotes, withoutValues } from './redact.ts';

export type Property = [key: string, value: string];

const KEY = /^[a-z][\w./ -]*$/i;
/** What a result holds elsewhere. */
const REPEATED_KEY = /^(?:id|name|description|security-severity|cwes?|cvssv\d_.*)$/i;
/** What may hold code, traffic, a credential or a person's name. */
const PRIVATE_KEY =
  /secret|passw|token|key|cred|cookie|sess|auth|mail|snippet|code$|source.|line|text|content|context|value|match$|offender|evidence|attack$|payload|request|response|header|body|raw|message|hash|fingerprint/i;

function valueOf(value: unknown): string | undefined {
  if (typeof value === 'number' || typeof value === 'boolean') return String(value);
  const isWords = Array.isArray(value) && value.length <= 20 && value.every((item) => typeof item === 'string');
  const text = isWords ? value.join(', ') : value;
  return typeof text === 'string' && text.length <= MAX_LENGTH.value ? oneLine(text) : undefined;
}

/** The first few short values of a property bag. One that would need redacting is left out. */
export function propertiesOf(bag: Json, quotes: readonly string[]): Property[] {
  return Object.keys(bag)
    .slice(0, 50)
    .filter((key) => key.length <= MAX_LENGTH.key && KEY.test(key) && !REPEATED_KEY.test(key) && !PRIVATE_KEY.test(key))
    .flatMap((key): Property[] => {
      const value = valueOf(bag[key]);
      return value && withoutValues(withoutQuotes(value, quotes)) === value ? [[key, value]] : [];
    })
    .slice(0, MAX_COUNT.properties);
}
