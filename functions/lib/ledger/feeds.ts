/**
 * A feed's copy is split by CVE number into parts of about 3 KB, so that a pass reads only those that it needs. A new copy
 * overwrites them in place: a reader in between gets each answer from one good copy or the other.
 */
import * as z from 'zod';
import type { Feed, FeedEntries } from '../model/risk.ts';
import { unique } from '../util/lists.ts';
import { unzipped, zipped } from './collection.ts';
import type { Ledger } from './ledger.ts';

const ENTRIES_PER_PART = 400;
const partSchema = z.record(z.string(), z.number());

function keyOf(feed: Feed, parts: number, index: number): string {
  return `${feed} ${parts} ${index}`;
}

export function partKeys(feed: Feed, parts: number): string[] {
  return Array.from({ length: parts }, (_, index) => keyOf(feed, parts, index));
}

function indexOf(cve: string, parts: number): number {
  return Number(cve.split('-')[2]) % parts;
}

/** The items of a copy. Their number is a power of two, so that it seldom changes. */
export function partsOf(feed: Feed, entries: FeedEntries): [key: string, text: string][] {
  const keys = partKeys(feed, 2 ** Math.ceil(Math.log2(Math.max(1, entries.size / ENTRIES_PER_PART))));
  const parts = keys.map((): [string, number][] => []);
  for (const entry of entries) parts[indexOf(entry[0], keys.length)]?.push(entry);
  return keys.map((key, index) => [key, zipped(Object.fromEntries(parts[index] ?? []))]);
}

/** The entries of those parts that would hold some CVEs. Undefined if there is no copy, or one of these parts is missing. */
export async function lookUp(ledger: Ledger, feed: Feed, cves: Iterable<string>): Promise<FeedEntries | undefined> {
  const parts = (await ledger.feeds.get(feed))?.value.copy?.parts;
  if (!parts) return undefined;
  const keys = unique([...cves].map((cve) => keyOf(feed, parts, indexOf(cve, parts))));
  const stored = await ledger.feedParts.getMany(keys);
  if (stored.length < keys.length) return undefined;
  return new Map(stored.flatMap(({ value }) => Object.entries(partSchema.parse(unzipped(value)))));
}
