import { shortLine } from '../../util/text.ts';

// Real logs often fail SARIF's schema. These readers take a value of the wrong type as absent, so it costs nothing else.

export type Json = Readonly<Record<string, unknown>>;

const NOTHING: Json = {};

export function isObject(value: unknown): value is Json {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

export function object(value: unknown): Json {
  return isObject(value) ? value : NOTHING;
}

export function list(value: unknown): readonly unknown[] {
  return Array.isArray(value) ? value : [];
}

/** The first hundred objects of a list. */
export function objects(value: unknown): Json[] {
  return list(value).slice(0, 100).filter(isObject);
}

/** Cut to a length that bounds the work done on it. */
export function string(value: unknown, maxLength = 2000): string | undefined {
  return typeof value === 'string' && value !== '' ? value.slice(0, maxLength) : undefined;
}

/** One printable line, from a string or a number. */
export function label(value: unknown, maxLength: number): string | undefined {
  return shortLine(typeof value === 'number' ? String(value) : string(value, 4 * maxLength), maxLength);
}

/** From a list, or from a single value. */
export function labels(value: unknown): string[] {
  if (value === undefined) return [];
  return (Array.isArray(value) ? list(value).slice(0, 50) : [value]).flatMap((item) => label(item, 200) ?? []);
}

export function positive(value: unknown): number | undefined {
  const number = typeof value === 'string' ? Number(value.slice(0, 20)) : value;
  return typeof number === 'number' && Number.isSafeInteger(number) && number > 0 ? number : undefined;
}

/** The object at an index. SARIF writes -1 for none. */
export function itemAt(items: unknown, index: unknown): Json | undefined {
  const item = typeof index === 'number' ? list(items)[index] : undefined;
  return isObject(item) ? item : undefined;
}

/** Undefined if no member has a value. */
export function unlessEmpty<T extends object>(value: T): T | undefined {
  return Object.values(value).some((member) => member !== undefined) ? value : undefined;
}
