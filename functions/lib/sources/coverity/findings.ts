/** Reads findings from Coverity as they are now, with what the ledger keeps of their triage. */
import type { Finding } from '../../model/finding.ts';
import type { Project } from '../../model/project.ts';
import type { Found } from '../../model/source.ts';
import { mapConcurrently } from '../../util/concurrent.ts';
import { isBadRequest } from '../../util/errors.ts';
import { groupBy, unique } from '../../util/lists.ts';
import { readKept } from '../shared/kept-triage.ts';
import type { Current } from '../shared/snapshots.ts';
import type { Coverity } from './api.ts';
import { coverityProjectId } from './ids.ts';
import { DISMISSED, type Place } from './issues.ts';
import { readOwners } from './owners.ts';
import { type Located, locateIssues } from './locate.ts';
import type { Issue } from './read-issue.ts';
import { expectedList, triageOf } from './triage-state.ts';

/** The properties by which a finding's events are read. */
export const FINDING_KEY = 'finding-key';
export const RUN_ID = 'run-id';

const LOST = 'the last recorded run of Coverity found it, and no list holds it now';

/** The address of an issue's page. It needs the revision of the run that found the issue last. */
function urlOf({ url }: Coverity, { project, branch }: Place, issue: Issue, recorded: Current | undefined): string {
  const branchPage = `${url}/projects/${coverityProjectId(project.id)}/branches/${encodeURIComponent(branch.id)}`;
  const runs = recorded?.series.runs?.latest.filter(({ revisionId }) => revisionId) ?? [];
  const revisionId = (runs.find(({ id }) => id === issue.runId) ?? runs.at(-1))?.revisionId;
  if (!revisionId) return branchPage;
  return `${branchPage}/revisions/${encodeURIComponent(revisionId)}/issues/${encodeURIComponent(issue.resourceId)}`;
}

function factsOf(
  coverity: Coverity,
  place: Place,
  { issue }: Located,
  recorded: Current | undefined,
): Omit<Finding, 'triage'> {
  const { id, severity, type, checker, cwes, path } = issue;
  const keys = Object.entries({ 'issue-key': issue.issueKey, [FINDING_KEY]: issue.findingKey, [RUN_ID]: issue.runId });
  const recordedAt = recorded?.entries.get(id)?.firstDetectedAt;
  return {
    ...place,
    id,
    severity,
    type,
    checker,
    cwes,
    path,
    url: urlOf(coverity, place, issue, recorded),
    scanner: 'Coverity',
    tool: 'sast',
    location: path,
    vulnerabilities: [],
    firstDetectedAt: Math.min(issue.firstDetectedAt ?? Infinity, recordedAt ?? coverity.now()),
    excluded: false,
    exported: false,
    properties: new Map(keys.flatMap(([key, value]) => (value === undefined ? [] : [[key, value]]))),
  };
}

/** On a site that does not list owners, findings are read without them. Each attempt to set one then says why it fails. */
function ownersIfListed(coverity: Coverity, place: Place): Promise<Map<string, string> | undefined> {
  return readOwners(coverity, place).catch((error: unknown) => {
    if (isBadRequest(error)) return undefined;
    throw error;
  });
}

export interface Reading {
  /**
   * By default, all that the snapshots hold. What a later run has brought is left for the pass that records that run, so
   * that it cannot pass for old.
   */
  ids?: Iterable<string>;
  withText?: boolean;
  withOwners?: boolean;
}

export async function readFindings(coverity: Coverity, project: Project, reading: Reading = {}): Promise<Found> {
  const named = reading.ids && unique(reading.ids);
  if (named?.length === 0) return { findings: new Map(), unreadable: [] };
  const store = coverity.storeOf(project.id);
  const [snapshots, trails] = await Promise.all([
    coverity.readSnapshots(store, project),
    readKept(store.keptTriage, named),
  ]);
  const ids = named ?? snapshots.flatMap(({ entries }) => [...entries.keys()]);
  const wanted = new Map(ids.map((id) => [id, expectedList(trails.get(id))]));

  const reads = await mapConcurrently(project.branches, coverity.concurrency, async (branch) => {
    const place = { project, branch };
    const recorded = snapshots.find(({ series }) => series.branchId === branch.id);
    const { located, lost } = await locateIssues(coverity, { place, recorded, wanted });
    const owners = reading.withOwners && located.size > 0 ? await ownersIfListed(coverity, place) : undefined;
    const findings = [...located].map(([id, one]): Finding => {
      // A dismissed issue may be closed, and the owners of those are not read.
      const owner = owners && !DISMISSED.includes(one.status) ? (owners.get(id) ?? null) : undefined;
      const triage = triageOf({ status: one.status, owner }, trails.get(id) ?? [], coverity.now());
      return {
        ...factsOf(coverity, place, one, recorded),
        triage,
        text: reading.withText ? one.issue.text : undefined,
      };
    });
    return { findings, lost };
  });
  const lost = new Set(reads.flatMap((read) => read.lost));
  const findings = reads.flatMap((read) => read.findings).filter(({ id }) => !lost.has(id));
  return { findings: groupBy(findings, ({ id }) => id), unreadable: [...lost].map((id) => ({ id, why: LOST })) };
}
