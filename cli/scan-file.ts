import { readFileSync, statSync } from 'node:fs';
import { MAX_CODEOWNERS_BYTES } from '../functions/lib/policy/code-owners.ts';
import { LIMITS, tooLarge } from '../functions/lib/sources/sarif/limits.ts';
import type { SarifFile } from '../functions/lib/sources/sarif/parse.ts';
import { messageOf } from '../functions/lib/util/errors.ts';
import { decodeText } from '../functions/lib/util/text.ts';
import { MIB } from '../functions/webhook/commands.ts';
import { UsageError } from './commands/options.ts';

export function readScanFile(name: string): SarifFile {
  try {
    if (statSync(name).size <= LIMITS.bytes) return { name, bytes: readFileSync(name) };
  } catch (error) {
    throw new UsageError(`${name} cannot be read (${messageOf(error)}). Check its path.`);
  }
  throw tooLarge(name, `${LIMITS.bytes / MIB} MiB`);
}

export function readCodeOwnersFile(name: string): string {
  try {
    if (statSync(name).size <= MAX_CODEOWNERS_BYTES) return decodeText(readFileSync(name));
  } catch (error) {
    throw new UsageError(`${name} cannot be read (${messageOf(error)}). Check the path after --codeowners.`);
  }
  throw new UsageError(`${name} is over 3 MB, which is too large for CODEOWNERS. Merge its lines by using globs.`);
}
