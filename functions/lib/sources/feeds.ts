/**
 * The public feeds of exploited vulnerabilities (KEV) and of exploit scores (EPSS). A feed is downloaded whole, because
 * asking by CVE would tell a third party which CVEs the portfolio has.
 */

import * as z from 'zod';
import { gunzipSync } from 'node:zlib';
import { parse } from 'csv-parse/sync';
import { isCve, type Feed, type FeedEntries, type FeedState } from '../model/risk.ts';
import { isSecure } from '../policy/values.ts';
import { messageOf, ServiceError } from '../util/errors.ts';
import { exchange, jsonOf } from '../util/http/exchange.ts';
import { timeLimit } from '../util/http/time-limit.ts';
import { formatCount } from '../util/text.ts';
import { DAY_MS, SECOND_MS } from '../util/time.ts';

/** EPSS unpacks to about 10 MB. */
const MAX_UNPACKED_BYTES = 48 * 1024 * 1024;
/** A stray bad row is left out. More of them mean that the format has changed. */
const MAX_BAD_SHARE = 0.01;

const catalogueSchema = z.object({
  count: z.number().optional(),
  vulnerabilities: z.array(z.object({ cveID: z.string().catch('') })),
});

interface Rows {
  entries: FeedEntries;
  bad: number;
}

function add(rows: Rows, id: string, value: number): void {
  const cve = id.trim().toUpperCase();
  if (isCve(cve) && value >= 0 && value <= 1) rows.entries.set(cve, value);
  else rows.bad++;
}

function readCatalogue(bytes: Buffer, rows: Rows): void {
  const { data } = catalogueSchema.safeParse(jsonOf(new TextDecoder().decode(bytes)));
  if (!data) throw new Error('it is cut off, or is not JSON with a list "vulnerabilities"');
  const { vulnerabilities, count = vulnerabilities.length } = data;
  if (count > vulnerabilities.length)
    throw new Error(`it lists ${formatCount(vulnerabilities.length)} of its ${formatCount(count)} entries`);
  for (const { cveID } of vulnerabilities) add(rows, cveID, 1);
}

function readScores(bytes: Buffer, rows: Rows): void {
  let columns: { cve: number; epss: number } | undefined;
  parse(bytes, {
    bom: true,
    comment: '#',
    quote: false,
    relax_column_count: true,
    skip_empty_lines: true,
    on_record(record: string[]) {
      if (columns) add(rows, record[columns.cve] ?? '', Number(record[columns.epss]?.trim() || NaN));
      else columns = { cve: record.indexOf('cve'), epss: record.indexOf('epss') };
      if (columns.cve < 0 || columns.epss < 0) throw new Error('it is not CSV with the columns "cve" and "epss"');
      return null;
    },
  });
}

/** A mirror may serve either file packed or plain. */
function unpacked(bytes: Buffer): Buffer {
  if (bytes[0] !== 0x1f || bytes[1] !== 0x8b) return bytes;
  try {
    return gunzipSync(bytes, { maxOutputLength: MAX_UNPACKED_BYTES });
  } catch (error) {
    throw new Error(`it cannot be unpacked: ${messageOf(error)}`, { cause: error });
  }
}

export function parseFeed(feed: Feed, bytes: Buffer): FeedEntries {
  const rows: Rows = { entries: new Map(), bad: 0 };
  (feed === 'kev' ? readCatalogue : readScores)(unpacked(bytes), rows);
  if (rows.bad > Math.max(1, rows.entries.size * MAX_BAD_SHARE))
    throw new Error(`${formatCount(rows.bad)} of its entries cannot be read`);
  if (rows.entries.size === 0) throw new Error('it is empty');
  return rows.entries;
}

export const PUBLIC_FEEDS: Record<Feed, string> = {
  kev: 'https://www.cisa.gov/sites/default/files/feeds/known_exploited_vulnerabilities.json',
  epss: 'https://epss.empiricalsecurity.com/epss_scores-current.csv.gz',
};

const TIMEOUT_MS = 30 * SECOND_MS;
const MAX_REDIRECTS = 5;

function isSafeRedirect(from: URL, to: URL): boolean {
  return isSecure(to) && (to.protocol === 'https:' || from.protocol === 'http:') && !to.username && !to.password;
}

/** Redirects are followed, since the requests carry no credential. */
async function fetchFile(start: URL, addressName: string): Promise<Buffer> {
  const endsAt = Date.now() + Math.min(TIMEOUT_MS, timeLimit()());
  let url = start;
  for (let redirects = 0; redirects <= MAX_REDIRECTS; redirects++) {
    const { status, headers, bytes } = await exchange('the feed', url, {
      method: 'GET',
      headers: { 'user-agent': 'polaris-triage' },
      timeoutMs: Math.max(1, Math.floor(endsAt - Date.now())),
      addressName,
    });
    if (status === 200) return bytes;
    const location = status >= 300 && status < 400 && headers.get('location');
    if (!location) throw new ServiceError(`${url.origin} answered ${status}. Check ${addressName}.`);
    const next = URL.canParse(location, url.href) ? new URL(location, url) : undefined;
    if (!next || !isSafeRedirect(url, next))
      throw new ServiceError(`${url.origin} redirects to an address that is not plain https. Check ${addressName}.`);
    url = next;
  }
  throw new ServiceError(`${start.origin} redirects more than ${MAX_REDIRECTS} times. Check ${addressName}.`);
}

export async function downloadFeed(feed: Feed, url: string): Promise<FeedEntries> {
  const bytes = await fetchFile(new URL(url), `feeds.${feed}`);
  try {
    return parseFeed(feed, bytes);
  } catch (error) {
    throw new ServiceError(`The file at ${url} is of no use (${messageOf(error)}). Check feeds.${feed}.`, {
      cause: error,
    });
  }
}

export const FEED_NAMES: Record<Feed, string> = {
  kev: "CISA's catalogue of exploited vulnerabilities",
  epss: 'the EPSS scores',
};

const STALE_MS = 2 * DAY_MS;
/** Both feeds change every few days at the least. */
const FROZEN_MS = 30 * DAY_MS;

export function feedProblem(feed: Feed, { copy, failure = '' }: FeedState, now: number): string | undefined {
  const name = FEED_NAMES[feed];
  const daysSince = (at: number): number => Math.floor((now - at) / DAY_MS);
  if (!copy) return `There is no copy of ${name}, so what depends on one waits. ${failure}`.trim();
  if (now - copy.readAt >= STALE_MS)
    return `The copy of ${name} is ${daysSince(copy.readAt)} days old, and stays in use. ${failure}`.trim();
  if (now - copy.changedAt >= FROZEN_MS)
    return `The file at ${copy.url} has not changed for ${daysSince(copy.changedAt)} days. Check that feeds.${feed} is kept current.`;
  return undefined;
}
