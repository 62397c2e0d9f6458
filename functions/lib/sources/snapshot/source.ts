/** The scans, findings, triage and figures of a source whose snapshots we compare and whose triage the ledger keeps. */

import type { KeptTriage, Series, Snapshot, StoredScan } from '../../ledger/sources.ts';
import { SUPPRESSED, type Finding, type FindingText, type FixByStatus, type Triage } from '../../model/finding.ts';
import { onDefaultBranch, type Project } from '../../model/project.ts';
import type { Result, Rules } from '../../model/result.ts';
import { ANY_TOOL, SCAN_WINDOW } from '../../model/scan.ts';
import type { Count, FindingQuery, Found, Source, ProjectLister } from '../../model/source.ts';
import { readAgain } from '../../model/source.ts';
import type { Collection } from '../../model/store.ts';
import { fixByStatus } from '../../policy/conditions.ts';
import { groupBy, sum, unique } from '../../util/lists.ts';
import { DAY_MS } from '../../util/time.ts';
import { keepChange, triageFrom } from '../shared/kept-triage.ts';
import { MAX_SCANS } from './series.ts';
import { scansOf, snapshotReader, watchedSeries, type CurrentSnapshot, type SnapshotStore } from './store.ts';

/** A suppression is a person's, and stands for as long as the scanner reports it. */
function triageOf({ suppression }: Result, kept: KeptTriage | undefined): Triage {
  const triage = triageFrom(kept);
  if (!suppression) return triage;
  const dismissal = { dismissalReason: SUPPRESSED, comment: suppression.justification, statusSetAt: undefined };
  return { ...triage, ...dismissal, status: 'dismissed', touched: ['status'] };
}

function textOf({ message, rule = '' }: Result, rules: Rules): FindingText {
  const { description, help, helpUri } = rules[rule] ?? {};
  return { message, description, solution: help, helpUrl: helpUri };
}

function findingOf(
  project: Project,
  { series, rules }: CurrentSnapshot,
  { id, result, firstDetectedAt }: Snapshot['entries'][number],
  { kept, withText }: { kept: KeptTriage | undefined; withText: boolean },
): Finding {
  const { tool, severity, score, type, checker, title, path, line, language, component, fixAvailable } = result;
  const reported = { tool, severity, score, type, checker, title, path, line, language, component };
  const { scanner, scanMode, repository: url } = series;
  return {
    id,
    project,
    scanner,
    scanMode,
    ...reported,
    branch: project.branches.find((branch) => branch.id === series.branchId),
    repository: { url, commit: series.scans.at(-1)?.commit },
    location: result.location ?? path,
    isSecret: result.isSecret,
    cwes: result.cwes ?? [],
    vulnerabilities: result.vulnerabilities ?? [],
    fixAvailable,
    firstDetectedAt,
    excluded: false,
    exported: false,
    triage: triageOf(result, kept),
    properties:
      result.properties && new Map(Object.entries(result.properties).map(([key, value]) => [key.toLowerCase(), value])),
    text: withText ? textOf(result, rules) : undefined,
  };
}

export type ProjectStore = SnapshotStore & { keptTriage: Collection<KeptTriage> };

export function countsOf({ findings }: Found, now: number): Count[] {
  const all = [...findings.values()].flat();
  const groups = groupBy(all, ({ severity, triage }) => `${severity} ${triage.status === 'dismissed'}`);
  return [...groups.values()].map((alike) => ({
    severity: alike[0].severity,
    isDismissed: alike[0].triage.status === 'dismissed',
    count: alike.length,
    averageAgeDays: Math.ceil(sum(alike, ({ firstDetectedAt = now }) => now - firstDetectedAt) / alike.length / DAY_MS),
  }));
}

const isSuppressed = ({ triage }: Finding): boolean => triage.dismissalReason === SUPPRESSED;

/** A suppression holds for its branch alone, as a fix does. A branch without the suppression still shows the finding. */
function withOneTriage(perBranch: Finding[]): Finding[] {
  const unsuppressed = new Set(perBranch.filter((one) => !isSuppressed(one)).map(({ id }) => id));
  return perBranch.filter((one) => !isSuppressed(one) || !unsuppressed.has(one.id));
}

export function snapshotSource(
  storeOf: (projectId: string) => ProjectStore,
  now: () => number,
  readCurrent = snapshotReader(),
): Omit<Source, 'id' | 'listScans' | keyof ProjectLister> {
  async function readSnapshots(project: Project, ids?: string[], withText = false): Promise<Found> {
    if (ids?.length === 0) return { findings: new Map(), unreadable: [] };
    const store = storeOf(project.id);
    const [current, keptById] = await Promise.all([readCurrent(store, project), store.keptTriage.byKey(ids)]);
    const findings = current.flatMap((one) =>
      (ids?.flatMap((id) => one.entries.get(id) ?? []) ?? [...one.entries.values()])
        .filter(({ result }) => !result.isUnlisted)
        .map((entry) => findingOf(project, one, entry, { kept: keptById.get(entry.id), withText })),
    );
    return { findings: groupBy(withOneTriage(findings), ({ id }) => id), unreadable: [] };
  }

  async function readWhere(project: Project, isWanted: (finding: Finding) => boolean): Promise<Found> {
    const { findings } = await readSnapshots(project);
    return { findings: new Map([...findings].filter(([, perBranch]) => perBranch.some(isWanted))), unreadable: [] };
  }

  const isDue = ({ triage }: Finding, statuses: FixByStatus[]): boolean =>
    statuses.includes(fixByStatus(triage.fixBy, now()));

  function read(project: Project, query: FindingQuery | { detectedSince: number }): Promise<Found> {
    if ('due' in query) {
      const named = new Set(query.ids);
      return readWhere(project, (finding) => named.has(finding.id) || isDue(finding, query.due));
    }
    if ('ids' in query) return readSnapshots(project, unique(query.ids), query.withText);
    if ('dismissed' in query) return readWhere(project, ({ triage }) => triage.status === 'dismissed');
    if ('detectedSince' in query)
      return readWhere(project, ({ firstDetectedAt = 0 }) => firstDetectedAt >= query.detectedSince);
    return readSnapshots(project);
  }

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
    read,
    async listIds(project, query) {
      if (!('delta' in query)) return [...(await read(project, query)).findings.keys()];
      if (query.delta === 'new-post-test') return [];
      const scan = await findScan(project, query.scanId);
      // A scan that has been dropped for its age gives no evidence.
      return (scan?.changes && (await storeOf(project.id).scanChanges.get(scan.changes))?.[query.delta]) ?? [];
    },
    hasFindings: async (project, scanId) =>
      scanId === undefined
        ? (await seriesOf(project)).some(({ counts }) => counts.at(-1)?.count)
        : (await findScan(project, scanId))?.isEvidence === true,
    isDetected: async (project, id) =>
      (await readCurrent(storeOf(project.id), project)).some(({ entries }) => entries.has(id)),

    async applyChange({ project }, call, reached) {
      const current = await readAgain({ read }, project, call);
      const unsuppressed = current.filter((one) => !isSuppressed(one));
      for (const id of await keepChange(storeOf(project.id).keptTriage, unsuppressed, call.change, now()))
        reached.set(id, {});
    },
    readTriageHistory: async ({ id, project }) => (await storeOf(project.id).keptTriage.get(id))?.value ?? [],

    figures: {
      readCounts: async (project, status) =>
        countsOf(await read(onDefaultBranch(project), status ? { due: [status] } : { all: true }), now()),
      readScanCounts: async (project) =>
        (await seriesOf(onDefaultBranch(project))).flatMap(({ counts, scanMode }) =>
          counts.map((count) => ({ ...count, tool: ANY_TOOL, toolId: scanMode })),
        ),
    },
  };
}
