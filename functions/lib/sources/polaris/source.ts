/** Polaris as a `Source`. Nothing but this file's exports is used outside this folder, except by `doctor`. */
import type { Source } from '../../model/source.ts';
import { WHOLE_PORTFOLIO } from '../../policy/scope.ts';
import { snapshotSource } from '../snapshot/source.ts';
import { answerAll } from './answers.ts';
import { connectPolaris, type PolarisSettings } from './api.ts';
import { applyChange } from './apply.ts';
import { readCounts, readScanCounts } from './counts.ts';
import { listIdsByQuery, listsAny, readByQuery } from './findings.ts';
import { isDetected, readTriageHistory } from './history.ts';
import { ensureAnswers, refreshAnswers } from './labels.ts';
import { recordLicences } from './licences/record.ts';
import { withLicences } from './licences/source.ts';
import { listUrl } from './pages.ts';
import { discoverProjects, discoverUnfiltered, findProject, lookUpProjects } from './portfolio.ts';
import { listScans, listProjectScans } from './scans.ts';
import { readExtras, repositoryReader } from './ticket-details.ts';
import { findUser } from './triage.ts';

export function polarisSource(settings: PolarisSettings): Source {
  const polaris = connectPolaris(settings);
  const { scope, licenses, storeOf, now } = settings;
  const everywhere = { ...WHOLE_PORTFOLIO, branches: scope.branches };
  const own: Source = {
    id: 'polaris',
    concurrency: settings.concurrency,

    listProjects: ({ isThorough } = {}) => (isThorough ? discoverUnfiltered : discoverProjects)(polaris),
    lookUpProjects: (ids, { ignoresScope } = {}) => lookUpProjects(polaris, ids, ignoresScope ? everywhere : scope),
    findProject: (names) => findProject(polaris, names),

    listScans: (knownIds) => listScans(polaris, knownIds),
    listProjectScans: (project, knownIds) => listProjectScans(polaris, project, knownIds),

    read: (project, query) => readByQuery(polaris, project, query),
    listIds: (project, query, bookmarks) => listIdsByQuery(polaris, project, query, bookmarks),
    hasFindings: (project, testId) => listsAny(polaris, project, { testId }),
    isDetected: (project, id) => isDetected(polaris, project, id),

    applyChange: (context, call, reached) => applyChange({ ...context, polaris }, call, reached),
    readTriageHistory: (finding) => readTriageHistory(polaris, finding),

    async refreshProject(context, readScans) {
      await ensureAnswers({ ...context, polaris });
      await recordLicences({ ...context, polaris }, readScans);
    },
    refreshAnswers: (projects, isForced) => refreshAnswers(polaris, projects, isForced),

    answerQuestions: (context, ...asked) => answerAll({ ...context, polaris }, ...asked),
    readExtras: (context, tickets) => readExtras({ ...context, polaris }, tickets),
    readRepository: repositoryReader(polaris),
    findUser: (address, warn) =>
      settings.lookUps(`${settings.url} ${address}`, async () => {
        const id = await findUser(polaris, address);
        if (!id) warn(`Polaris has no enabled user ${address}, so no finding gets this owner. Correct "owner".`);
        return id;
      }),
    figures: {
      readCounts: (project, status) => readCounts(polaris, project, status),
      readScanCounts: (project) => readScanCounts(polaris, project),
      listUrl: (projects, view) => listUrl(settings.url, projects, view),
    },
  };
  return withLicences(own, licenses && snapshotSource(storeOf, now));
}
