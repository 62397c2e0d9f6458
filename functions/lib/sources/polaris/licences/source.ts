/** Adds licence findings to Polaris's own. They are read from the ledger, and no request to Polaris names one. */

import pLimit from 'p-limit';
import { isLicenceId, LICENCE_PREFIX, LICENCE_TOOL } from '../../../model/licence.ts';
import { mergeFound, type NewSource } from '../../../model/source.ts';
import type { snapshotSource } from '../../snapshot/source.ts';

type Kept = ReturnType<typeof snapshotSource>;

const ownOf = (ids: Iterable<string>): string[] => [...ids].filter((id) => !isLicenceId(id));
const keptOf = (ids: Iterable<string>): string[] => [...ids].filter(isLicenceId);
const bare = (scanId: string): string => scanId.slice(LICENCE_PREFIX.length);

/** `kept` is undefined while licences are off. Tickets may still name some, which are then absent without being fixed. */
export function withLicences(polaris: NewSource, kept: Kept | undefined): NewSource {
  const inTurn = pLimit(1);
  const { figures } = polaris;
  return {
    ...polaris,
    async listProjectScans(project, knownIds) {
      const { scans, complete } = await polaris.listProjectScans(project, knownIds);
      const oldest = Math.min(...scans.map(({ startedAt }) => startedAt));
      const ofLicences = ((await kept?.listProjectScans(project, knownIds))?.scans ?? [])
        .map((scan) => ({
          ...scan,
          id: LICENCE_PREFIX + scan.id,
          previousId: scan.previousId && LICENCE_PREFIX + scan.previousId,
          tool: LICENCE_TOOL,
          scanner: 'licence',
        }))
        // Like Polaris's own list, it ends among the known ones.
        .filter(({ id, startedAt }) => !knownIds.has(id) || startedAt >= oldest);
      return { scans: [...ofLicences, ...scans], complete };
    },

    async read(project, query) {
      const ids = 'ids' in query && query.ids && [...query.ids];
      const own = await polaris.read(project, ids ? { ...query, ids: ownOf(ids) } : query);
      return kept ? mergeFound(own, await kept.read(project, ids ? { ...query, ids: keptOf(ids) } : query)) : own;
    },
    async listIds(project, query, bookmarks) {
      if (!('scanId' in query))
        return [
          ...(await polaris.listIds(project, query, bookmarks)),
          ...((await kept?.listIds(project, query)) ?? []),
        ];
      if (!isLicenceId(query.scanId)) return polaris.listIds(project, query, bookmarks);
      return (await kept?.listIds(project, { ...query, scanId: bare(query.scanId) })) ?? [];
    },
    hasFindings: async (project, id) =>
      id && isLicenceId(id) ? (await kept?.hasFindings(project, bare(id))) === true : polaris.hasFindings(project, id),
    isDetected: async (project, id) => (await (isLicenceId(id) ? kept : polaris)?.isDetected(project, id)) ?? true,

    async applyChange(context, call, reached) {
      // A call that Polaris refuses comes again in halves.
      const ids = keptOf(call.ids).filter((id) => !reached.has(id));
      if (kept && ids.length > 0) await inTurn(() => kept.applyChange(context, { ...call, ids }, reached));
      const own = ownOf(call.ids);
      if (own.length > 0) await polaris.applyChange(context, { ...call, ids: own }, reached);
    },
    readTriageHistory: async (finding) =>
      (await (isLicenceId(finding.id) ? kept : polaris)?.readTriageHistory(finding)) ?? [],

    figures: {
      ...figures,
      readCounts: async (...what) => [
        ...(await figures.readCounts(...what)),
        ...((await kept?.figures.readCounts(...what)) ?? []),
      ],
      readScanCounts: async (project) => [
        ...(await figures.readScanCounts(project)),
        ...((await kept?.figures.readScanCounts(project)) ?? []).map((count) => ({ ...count, tool: LICENCE_TOOL })),
      ],
    },
  };
}
