/** The ledger's record of what a ticket's findings are. A source forgets a fixed finding, and the ticket must still name it. */
import { type EntryName, nameOfEntry } from './text/entries.ts';
import type { Finding } from '../model/finding.ts';
import { membersOf, type StoredEntry, type Ticket } from '../model/ticket.ts';
import { groupBy } from '../util/lists.ts';
import { keyOf } from './described.ts';

/** Enough for about a hundred entries. */
const MAX_BYTES = 12_000;
/** The ids of a larger ticket may need all of its ledger item. */
const MAX_FINDINGS = 3000;

/** The record with these findings as they are now. What does not fit is left out. */
export function withEntries(ticket: Pick<Ticket, 'entries' | 'findingBatches'>, findings: Finding[]): StoredEntry[] {
  if (membersOf(ticket).length > MAX_FINDINGS) return [];
  const names = new Map([...namesIn(ticket), ...findings.map((one) => [keyOf(one.id), nameOfEntry(one)] as const)]);
  const alike = groupBy(names, ([, { what, where, component }]) => JSON.stringify([what, where, component]));
  let left = MAX_BYTES;
  return [...alike]
    .toSorted(([a], [b]) => (a < b ? -1 : 1))
    .map(([, some]) => ({ ...some[0][1], keys: some.map(([key]) => key).toSorted() }))
    .filter((entry) => {
      const bytes = Buffer.byteLength(JSON.stringify(entry)) + 1;
      if (bytes > left) return false;
      left -= bytes;
      return true;
    });
}

function namesIn({ entries = [] }: Pick<Ticket, 'entries'>): Map<string, EntryName> {
  return new Map(entries.flatMap(({ keys, ...name }) => keys.map((key) => [key, name] as const)));
}

/** Looks findings up by their id. */
export function storedNames(ticket: Ticket): (id: string) => EntryName | undefined {
  const names = namesIn(ticket);
  return (id) => names.get(keyOf(id));
}

/** Those of a ticket's entries that are about the same vulnerability as one of these findings, in another version of its component. */
export function onOtherVersion({ entries = [] }: Ticket, names: EntryName[]): StoredEntry[] {
  return entries.filter(({ what, where, component }) =>
    names.some((name) => component && name.component === component && name.what === what && name.where !== where),
  );
}
