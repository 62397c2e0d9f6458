/** How a stack's outputs are named. The construct writes them, and the command finds the stack's parts by them. */

/** Every instance has this output, so its keys show which instances a stack holds. */
const MARKER = 'TicketsDeadLettersUrl';
const SPARE_SUFFIX = 'OfPolarisTriage';

/** An output's key, and the one that it takes if the stack's owner uses the first. The unnamed instance is `''`. */
export function outputKeys(instance: string, output: string): { usual: string; spare: string } {
  return { usual: instance + output, spare: instance + output + SPARE_SUFFIX };
}

export function instancesIn(keys: string[]): string[] {
  const pattern = new RegExp(`^(.*)${MARKER}(?:${SPARE_SUFFIX})?$`);
  return [...new Set(keys.flatMap((key) => pattern.exec(key)?.[1] ?? []))];
}
