/** Reads the files of the two feeds. Each function throws if its file is cut off or is something else. */
import { gunzipSync } from 'node:zlib';
import { parse } from 'csv-parse/sync';
import * as z from 'zod';
import { jsonOf } from '../../util/http/exchange.ts';
import { type Feed, type FeedEntries, isCve } from '../../model/risk.ts';
import { messageOf } from '../../util/errors.ts';
import { formatCount } from '../../util/text.ts';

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
