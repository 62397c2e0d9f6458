/**
 * A scanner may leave suppressed results out of its list. Nothing is fixed without a scan, so a result that is missing
 * when the same scan is read again has been suppressed. It stays in the snapshot, as hidden, until it is listed again.
 */

import type { Entry } from '../../model/result.ts';
import { type Match, type MatchInput, matchResults } from './match.ts';

const isHidden = ({ result }: Entry): boolean => result.suppression?.isHidden === true;

export function matchWithHidden(input: MatchInput, isReread: boolean): Match {
  const { previous, elsewhere } = input;
  // Their lines are out of date, so they are matched only with what no listed finding accounts for.
  const match = matchResults({
    ...input,
    previous: previous.filter((entry) => !isHidden(entry)),
    elsewhere: [...previous.filter(isHidden), ...elsewhere],
  });
  const listed = new Set(match.entries.map(({ id }) => id));
  const hidden = previous
    .filter((entry) => !listed.has(entry.id) && (isReread || isHidden(entry)))
    .map(({ id, result }): Entry => ({ id, result: { ...result, suppression: { isHidden: true } } }));
  return { entries: [...match.entries, ...hidden], newIds: match.newIds, goneIds: isReread ? [] : match.goneIds };
}
