/** Coverity on Polaris as a `Source`. Nothing but this file's exports is used outside this folder, except by `doctor`. */
import pLimit, { type LimitFunction } from 'p-limit';
import type { Finding, TriageWrite } from '../../model/finding.ts';
import { onDefaultBranch, type Project } from '../../model/project.ts';
import type { FindingQuery, Found, Source, SourceContext } from '../../model/source.ts';
import { WHOLE_PORTFOLIO } from '../../policy/scope.ts';
import { ServiceError } from '../../util/errors.ts';
import { countsOf, snapshotSource } from '../snapshot/source.ts';
import { connectCoverity, type Coverity, type CoveritySettings } from './api.ts';
import { applyChange, keepRecovered, previewChange } from './apply.ts';
import { findUser, readFindings, readLines } from './findings.ts';
import { readHistory, withDeadlines } from './history.ts';
import { probe } from './issues.ts';
import { findProject, listProjects, lookUpProjects } from './projects.ts';
import { listLatestRuns, recordRuns } from './record.ts';
import { issueKeyOf } from './targets.ts';

async function readTriageHistory(
  coverity: Coverity,
  { id, project }: Pick<Finding, 'id' | 'project'>,
): Promise<TriageWrite[]> {
  const store = coverity.storeOf(project.id);
  const issueKey = issueKeyOf(await coverity.readSnapshots(store, project), id);
  if (issueKey === undefined)
    throw new ServiceError(`No recorded run of Coverity holds finding ${id}.`, { status: 404 });
  return withDeadlines(await readHistory(coverity, project, issueKey), (await store.keptTriage.get(id))?.value ?? []);
}

/** Two changes to one finding would overwrite each other in the ledger, so those of one piece of work take turns. */
const turns = new WeakMap<SourceContext, LimitFunction>();

function inTurn(context: SourceContext, change: () => Promise<void>): Promise<void> {
  const turn = turns.get(context) ?? pLimit(1);
  turns.set(context, turn);
  return turn(change);
}

export function coveritySource(settings: CoveritySettings): Source {
  const coverity = connectCoverity(settings);
  const { scope, storeOf, now } = settings;
  const everywhere = { ...WHOLE_PORTFOLIO, branches: scope.branches };
  const recorded = snapshotSource(storeOf, now, coverity.readSnapshots);

  async function read(project: Project, query: FindingQuery): Promise<Found> {
    if ('due' in query) {
      // The ledger holds the deadlines, so listing what is due makes no request.
      const due = await recorded.listIds(project, { due: query.due });
      return readFindings(coverity, project, { ids: [...(query.ids ?? []), ...due] });
    }
    if ('ids' in query) return readFindings(coverity, project, query);
    if ('all' in query) return readFindings(coverity, project, { withOwners: settings.setsOwners });
    const { findings, unreadable } = await readFindings(coverity, project);
    return { findings: new Map([...findings].filter(([, [{ triage }]]) => triage.status === 'dismissed')), unreadable };
  }

  return {
    // The scans, and what each changed, are those that `recordScans` has recorded.
    ...recorded,
    id: 'coverity',
    concurrency: settings.concurrency,
    readsWholeLists: true,

    listProjects: () => listProjects(coverity),
    lookUpProjects: (ids, { ignoresScope } = {}) => lookUpProjects(coverity, ids, ignoresScope ? everywhere : scope),
    findProject: (names) => findProject(coverity, names),
    listScans: (knownIds) => listLatestRuns(coverity, knownIds),
    recordScans: (context) => recordRuns({ ...context, coverity }),

    read,
    async hasFindings(project, scanId) {
      const [branch] = project.branches;
      if (scanId !== undefined || !branch) return recorded.hasFindings(project, scanId);
      return (await probe(coverity, { project, branch })).issues.length > 0;
    },

    applyChange: (context, ...what) =>
      inTurn(context, () => {
        context.checkTime();
        return applyChange({ ...context, coverity }, ...what);
      }),
    previewChange: (context, call) => previewChange({ ...context, coverity }, call),
    keepRecovered: (context, ...what) => keepRecovered({ ...context, coverity }, ...what),
    readTriageHistory: (finding) => readTriageHistory(coverity, finding),
    readExtras: (context, tickets) => readLines({ ...context, coverity }, tickets),
    findUser: (address, warn) =>
      settings.lookUps(`${settings.url} ${address}`, async () => {
        const id = await findUser(coverity, address);
        if (!id) warn(`Coverity has no enabled user ${address}, so no finding there gets this owner. Correct "owner".`);
        return id;
      }),
    figures: {
      ...recorded.figures,
      async readCounts(project, status) {
        const ids = status && (await recorded.listIds(onDefaultBranch(project), { due: [status] }));
        return countsOf(await readFindings(coverity, onDefaultBranch(project), { ids }), now());
      },
    },
  };
}
