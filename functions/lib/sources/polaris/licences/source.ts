/** Adds licence findings to Polaris's own. They are read from the ledger, and no request to Polaris names one. */

import pLimit from 'p-limit';
import { isLicenceId, LICENCE_PREFIX, LICENCE_TOOL } from '../../../model/licence.ts';
import { mergeFound, type Source } from '../../../model/source.ts';
import type { snapshotSource } from '../../snapshot/source.ts';

type LicenceSource = ReturnType<typeof snapshotSource>;

const polarisIds = (ids: Iterable<string>): string[] => [...ids].filter((id) => !isLicenceId(id));
const licenceIds = (ids: Iterable<string>): string[] => [...ids].filter(isLicenceId);
const withoutPrefix = (scanId: string): string => scanId.slice(LICENCE_PREFIX.length);

/** `licences` is undefined while licences are off. Tickets may still name some, which are then absent without being fixed. */
export function withLicences(polaris: Source, licences: LicenceSource | undefined): Source {
  const inTurn = pLimit(1);
  const { figures } = polaris;
  return {
    ...polaris,
    async listProjectScans(project, knownIds) {
      const { scans, complete } = await polaris.listProjectScans(project, knownIds);
      const oldest = Math.min(...scans.map(({ startedAt }) => startedAt));
      const ofLicences = ((await licences?.listProjectScans(project, knownIds))?.scans ?? [])
        .map((scan) => ({
          ...scan,
          id: LICENCE_PREFIX + scan.id,
          previousId: scan.previousId && LICENCE_PREFIX + scan.previousId,
          tool: LICENCE_TOOL,
          scanner: 'licence',
        }))
        // Like Polaris's own list, the list of licence scans ends among the known scans.
        .filter(({ id, startedAt }) => !knownIds.has(id) || startedAt >= oldest);
      return { scans: [...ofLicences, ...scans], complete };
    },

    async read(project, query) {
      const ids = 'ids' in query && query.ids && [...query.ids];
      const own = await polaris.read(project, ids ? { ...query, ids: polarisIds(ids) } : query);
      return licences
        ? mergeFound(own, await licences.read(project, ids ? { ...query, ids: licenceIds(ids) } : query))
        : own;
    },
    async listIds(project, query, bookmarks) {
      if (!('scanId' in query))
        return [
          ...(await polaris.listIds(project, query, bookmarks)),
          ...((await licences?.listIds(project, query)) ?? []),
        ];
      if (!isLicenceId(query.scanId)) return polaris.listIds(project, query, bookmarks);
      return (await licences?.listIds(project, { ...query, scanId: withoutPrefix(query.scanId) })) ?? [];
    },
    hasFindings: async (project, id) =>
      id && isLicenceId(id)
        ? (await licences?.hasFindings(project, withoutPrefix(id))) === true
        : polaris.hasFindings(project, id),
    isDetected: async (project, id) => (await (isLicenceId(id) ? licences : polaris)?.isDetected(project, id)) ?? true,

    async applyChange(context, call, reached) {
      // A call that Polaris refuses is sent again in halves, by which time its licence findings have been changed.
      const ids = licenceIds(call.ids).filter((id) => !reached.has(id));
      if (licences && ids.length > 0) await inTurn(() => licences.applyChange(context, { ...call, ids }, reached));
      const own = polarisIds(call.ids);
      if (own.length > 0) await polaris.applyChange(context, { ...call, ids: own }, reached);
    },
    readTriageHistory: async (finding) =>
      (await (isLicenceId(finding.id) ? licences : polaris)?.readTriageHistory(finding)) ?? [],

    figures: {
      ...figures,
      readCounts: async (...what) => [
        ...(await figures.readCounts(...what)),
        ...((await licences?.figures.readCounts(...what)) ?? []),
      ],
      readScanCounts: async (project) => [
        ...(await figures.readScanCounts(project)),
        ...((await licences?.figures.readScanCounts(project)) ?? []).map((count) => ({ ...count, tool: LICENCE_TOOL })),
      ],
    },
  };
}
