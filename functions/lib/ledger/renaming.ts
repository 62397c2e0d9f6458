// SHIM: goes when each kind has a codec of its own.
import * as z from 'zod';

function renamed(value: unknown, names: ReadonlyMap<string, string>): unknown {
  if (typeof value !== 'object' || value === null) return value;
  if (Array.isArray(value)) return value.map((item: unknown) => renamed(item, names));
  return Object.fromEntries(
    Object.entries(value).map(([key, member]) => [names.get(key) ?? key, renamed(member, names)]),
  );
}

/** `storedNames` is by the name in the code. Members are renamed at any depth. */
export function renamingCodec<T>(schema: z.ZodType<T>, storedNames: Record<string, string>): z.ZodType<T> {
  const toStored = new Map(Object.entries(storedNames));
  const fromStored = new Map([...toStored].map(([inCode, stored]) => [stored, inCode]));
  return z.codec(z.unknown(), schema, {
    decode: (stored) => renamed(stored, fromStored),
    encode: (value) => renamed(value, toStored),
  });
}
