/** Follows renames for the findings that an incomplete scan carries over without having seen them. */

import type { Entry, Result } from '../../model/result.ts';
import { type Match, matchResults } from './match.ts';

/** Moves the findings that an incomplete scan carries over to the new path of those that it saw in the same file. */
export function withRenames(entries: Entry[], previous: Entry[]): Entry[] {
  const oldPaths = new Map(previous.map(({ id, result }) => [id, result.path]));
  const newPaths = new Map(
    entries.flatMap(({ id, result: { path } }) => {
      const old = oldPaths.get(id);
      return old && path && old !== path ? [[old, path] as const] : [];
    }),
  );
  return entries.map(({ id, result }) => {
    const path = newPaths.get(result.path ?? '');
    return { id, result: path ? { ...result, path } : result };
  });
}

/**
 * The previous entries, with the carried ones at the paths where these results show them. Matching alone misses such a
 * rename if the incomplete scan had another finding under the new path.
 */
export function withCarriedMoved(previous: (Entry & { isCarried?: true })[], results: Result[]): Entry[] {
  const paths = new Set(results.map(({ path }) => path));
  const strays = previous.filter(({ isCarried, result }) => isCarried && !paths.has(result.path));
  if (strays.length === 0) return previous;
  const match = (known: Entry[], found: Result[]): Match =>
    matchResults({ previous: known, results: found, gone: [], elsewhere: [], isComplete: true, seed: '' });
  const first = match(previous, results);
  const [newIds, goneIds] = [new Set(first.newIds), new Set(first.goneIds)];
  const second = match(
    strays.filter(({ id }) => goneIds.has(id)),
    first.entries.filter(({ id }) => newIds.has(id)).map(({ result }) => result),
  );
  const newPaths = new Map(second.entries.map(({ id, result }) => [id, result.path]));
  return previous.map((entry) =>
    newPaths.has(entry.id) ? { ...entry, result: { ...entry.result, path: newPaths.get(entry.id) } } : entry,
  );
}
