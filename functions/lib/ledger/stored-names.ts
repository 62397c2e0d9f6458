/** A stored name never changes, so a few members have another name in the ledger than in the code. */

/** By the name in the code. */
export type StoredNames = Record<string, string>;

export const TICKET_NAMES: StoredNames = { findingBatches: 'cohorts' };
export const SCAN_NAMES: StoredNames = { series: 'tool', tool: 'assessment', emptyScanIds: 'doubted' };
export const WORK_NAMES: StoredNames = { fieldsBeingSet: 'changing', keptMatches: 'earned' };

export const LAST_ERRORS_PARTITION = 'troubles';

/** A copy of some JSON with members renamed, at any depth. */
function renamed(value: unknown, names: ReadonlyMap<string, string>): unknown {
  if (names.size === 0 || typeof value !== 'object' || value === null) return value;
  if (Array.isArray(value)) return value.map((item: unknown) => renamed(item, names));
  return Object.fromEntries(
    Object.entries(value).map(([key, member]) => [names.get(key) ?? key, renamed(member, names)]),
  );
}

export function toStored(value: unknown, names: StoredNames): unknown {
  return renamed(value, new Map(Object.entries(names)));
}

export function fromStored(value: unknown, names: StoredNames): unknown {
  return renamed(value, new Map(Object.entries(names).map(([inCode, stored]) => [stored, inCode])));
}
