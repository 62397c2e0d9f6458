import { readFileSync } from 'node:fs';
import { messageOf } from '../../functions/lib/util/errors.ts';
import { decodeText } from '../../functions/lib/util/text.ts';
import { savedListSchema } from '../../sandbox/saved-findings.ts';
import { UsageError } from '../commands/options.ts';

const HINT =
  'Save an answer of GET /api/findings/issues, asked with _includeType, _includeOccurrenceProperties and _includeContext.';

export function readSavedFindings(file: string): unknown[] {
  let json: unknown;
  try {
    json = JSON.parse(decodeText(readFileSync(file)));
  } catch (error) {
    throw new UsageError(`${file} cannot be read as JSON (${messageOf(error)}). ${HINT}`);
  }
  const entries = savedListSchema.safeParse(json).data;
  if (!entries) throw new UsageError(`${file} has no "_items" list. ${HINT}`);
  return entries;
}
