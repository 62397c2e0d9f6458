/** All of a `Source` but its projects, for one whose snapshots we compare and whose triage the ledger keeps. */

import { DUE_STATUSES, SUPPRESSED, type Finding } from '../../model/finding.ts';
import type { KeptTriage } from '../../ledger/sources.ts';
import { onDefaultBranch, type Project } from '../../model/project.ts';
import { ANY_TOOL, SCAN_WINDOW } from '../../model/scan.ts';
import { readAgain, type Count, type Found, type Source } from '../../model/source.ts';
import type { Collection } from '../../model/store.ts';
import { fixByStatus } from '../../policy/conditions.ts';
import { groupBy, sum, unique } from '../../util/lists.ts';
import { DAY_MS } from '../../util/time.ts';
import { MAX_SCANS, type Series, type StoredScan } from '../snapshot/series.ts';
import { keepChange, readKept } from './kept-triage.ts';
import { findingOf } from './snapshot-finding.ts';
import { scansOf, snapshotReader, watchedSeries, type SnapshotStore } from './snapshots.ts';

export type ProjectStore = SnapshotStore & { keptTriage: Collection<KeptTriage> };

type ProjectMembers = 'id' | 'listProjects' | 'lookUpProjects' | 'findProject' | 'listScans';

export function countsOf(findings: Finding[], now: number): Count[] {
  const groups = groupBy(findings, ({ severity, triage }) => `${severity} ${triage.status === 'dismissed'}`);
  return [...groups.values()].map((alike) => ({
    severity: alike[0].severity,
    isDismissed: alike[0].triage.status === 'dismissed',
    count: alike.length,
    averageAgeDays: Math.ceil(sum(alike, ({ firstDetectedAt = now }) => now - firstDetectedAt) / alike.length / DAY_MS),
  }));
}

const isSuppressed = ({ triage }: Finding): boolean => triage.dismissalReason === SUPPRESSED;

/** A suppression holds for its branch alone, as a fix does. While another branch has none, that one shows the finding. */
function withOneTriage(sightings: Finding[]): Finding[] {
  const unsuppressed = new Set(sightings.filter((one) => !isSuppressed(one)).map(({ id }) => id));
  return sightings.filter((one) => !isSuppressed(one) || !unsuppressed.has(one.id));
}

export function snapshotSource(
  storeOf: (projectId: string) => ProjectStore,
  now: () => number,
  readCurrent = snapshotReader(),
): Omit<Source, ProjectMembers> {
  async function read(project: Project, ids?: string[], withText = false): Promise<Found> {
    if (ids?.length === 0) return { findings: new Map(), unreadable: [] };
    const store = storeOf(project.id);
    const [current, trails] = await Promise.all([readCurrent(store, project), readKept(store.keptTriage, ids)]);
    const findings = current.flatMap((one) =>
      (ids?.flatMap((id) => one.entries.get(id) ?? []) ?? [...one.entries.values()])
        .filter(({ result }) => !result.isUnlisted)
        .map((entry) => findingOf(project, one, entry, { trail: trails.get(entry.id), withText })),
    );
    return { findings: groupBy(withOneTriage(findings), ({ id }) => id), unreadable: [] };
  }

  async function readWhere(project: Project, isWanted: (finding: Finding) => boolean): Promise<Found> {
    const { findings } = await read(project);
    return { findings: new Map([...findings].filter(([, sightings]) => sightings.some(isWanted))), unreadable: [] };
  }

  const isDue = ({ triage }: Finding, statuses = DUE_STATUSES): boolean =>
    statuses.includes(fixByStatus(triage.fixBy, now()));
  const idsIn = ({ findings }: Found): string[] => [...findings.keys()];
  const seriesOf = (project: Project): Promise<Series[]> => watchedSeries(storeOf(project.id), project);
  const findScan = async (project: Project, scanId: string): Promise<StoredScan | undefined> =>
    (await seriesOf(project)).flatMap(({ scans }) => scans).find(({ id }) => id === scanId);

  return {
    // Two calls for one finding would overwrite each other's change.
    concurrency: 1,
    async listProjectScans(project, knownIds) {
      const all = (await seriesOf(project)).map((series) => scansOf(project.id, series));
      const scans = all.flat().toSorted((a, b) => b.endedAt - a.endedAt);
      const hasLostSome = all.some((own) => own.length === MAX_SCANS && !own.some(({ id }) => knownIds.has(id)));
      return { scans: scans.slice(0, SCAN_WINDOW), complete: !hasLostSome };
    },
    async readDelta(project, scanId, delta) {
      if (delta === 'new-post-test') return [];
      const scan = await findScan(project, scanId);
      // A scan that has been dropped for its age gives no evidence.
      return (scan?.changes && (await storeOf(project.id).scanChanges.get(scan.changes))?.[delta]) ?? [];
    },
    readProject: (project) => read(project),
    readDue: (project, statuses) => readWhere(project, (finding) => isDue(finding, statuses)),
    readDueAnd(project, ids) {
      const named = new Set(ids);
      return readWhere(project, (finding) => named.has(finding.id) || isDue(finding));
    },
    listIds: async (project, which) => idsIn(await readWhere(project, (finding) => which === 'all' || isDue(finding))),
    readDismissed: (project) => readWhere(project, ({ triage }) => triage.status === 'dismissed'),
    readById: (project, ids, { withText } = {}) => read(project, unique(ids), withText),
    listDetectedSince: async (project, since) =>
      idsIn(await readWhere(project, ({ firstDetectedAt = 0 }) => firstDetectedAt >= since)),
    hasFindings: async (project, scanId) =>
      scanId === undefined
        ? (await seriesOf(project)).some(({ counts }) => counts.at(-1)?.count)
        : (await findScan(project, scanId))?.isEvidence === true,
    isDetected: async (project, id) =>
      (await readCurrent(storeOf(project.id), project)).some(({ entries }) => entries.has(id)),

    async applyChange({ project }, call, reached) {
      const current = await readAgain({ readById: (where, ids) => read(where, unique(ids)) }, project, call);
      const unsuppressed = current.filter((one) => !isSuppressed(one));
      for (const id of await keepChange(storeOf(project.id).keptTriage, unsuppressed, call.change, now()))
        reached.set(id, {});
    },
    readTrail: async ({ id, project }) => (await storeOf(project.id).keptTriage.get(id))?.value ?? [],

    figures: {
      async readCounts(project, status) {
        const { findings } = await readWhere(
          onDefaultBranch(project),
          (finding) => !status || isDue(finding, [status]),
        );
        return countsOf([...findings.values()].flat(), now());
      },
      readScanCounts: async (project) =>
        (await seriesOf(onDefaultBranch(project))).flatMap(({ counts, scanMode }) =>
          counts.map((count) => ({ ...count, tool: ANY_TOOL, toolId: scanMode })),
        ),
    },
  };
}
