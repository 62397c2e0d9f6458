import { oneLine, truncate } from '../../util/text.ts';

const MIB = 1024 * 1024;

/** All but `depth` and `rulesPerRun` count over the whole upload. */
export const LIMITS = {
  packedBytes: 50 * MIB,
  bytes: 200 * MIB,
  /** Parsed JSON takes memory by the value, so one value is allowed for this many bytes of the size limit. */
  bytesPerValue: 16,
  depth: 100,
  runs: 1000,
  rulesPerRun: 50_000,
  results: 200_000,
} as const;

export function fileLabel(name: string): string {
  return truncate(oneLine(name), 200);
}

/** A file cannot be taken. The message names the file, the cause and the fix, and quotes none of the content. */
export class SarifError extends Error {
  override name = 'SarifError';
  readonly isTooLarge: boolean;

  constructor(file: string, problem: string, isTooLarge = false) {
    super(`${fileLabel(file)} ${problem}`);
    this.isTooLarge = isTooLarge;
  }
}

export function tooLarge(file: string, limit: string): SarifError {
  const fix = 'Leave generated and third-party code out of the scan, or import its parts under separate categories.';
  return new SarifError(file, `is over the limit of ${limit}. ${fix}`, true);
}
