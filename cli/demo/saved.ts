import { parse } from 'node:path';
import { jsonOf } from '../../functions/lib/util/http/exchange.ts';
import type { Upload } from '../../functions/lib/model/result.ts';
import { SarifError } from '../../functions/lib/sources/sarif/limits.ts';
import { readSarif } from '../../functions/lib/sources/sarif/read.ts';
import { decodeText } from '../../functions/lib/util/text.ts';
import { savedListSchema } from '../../sandbox/saved-findings.ts';
import { UsageError } from '../commands/options.ts';
import { readScanFile } from '../scan-file.ts';

const HINT =
  'Give a SARIF file, or save an answer of GET /api/findings/issues, asked with _includeType, _includeOccurrenceProperties and _includeContext.';

export type Saved = { name: string } & ({ entries: unknown[] } | { upload: Upload });

/** A saved list of Polaris's issues, or else SARIF. */
export function readSaved(name: string): Saved {
  const file = readScanFile(name);
  const entries = savedListSchema.safeParse(jsonOf(decodeText(file.bytes))).data;
  try {
    return { name: parse(name).name, ...(entries ? { entries } : { upload: readSarif([file]) }) };
  } catch (error) {
    if (!(error instanceof SarifError) || error.isTooLarge) throw error;
    throw new UsageError(`${error.message}\n${HINT}`);
  }
}
