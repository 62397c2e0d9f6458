/** Polaris as a `Source`. Nothing but this file's exports is used outside this folder, except by `doctor`. */
import type { NewSource } from '../../model/source.ts';
import { WHOLE_PORTFOLIO } from '../../policy/scope.ts';
import { connectPolaris, type PolarisSettings } from './api.ts';
import { applyChange } from './apply.ts';
import { readCounts, readScanCounts } from './counts.ts';
import { isDetected } from './detection.ts';
import { readByQuery } from './due.ts';
import { readExtras } from './extras.ts';
import { listsAny } from './findings.ts';
import { answerAll, type KeptAnswers } from './kept-answers.ts';
import { listIdsByQuery } from './long-lists.ts';
import { listUrl } from './pages.ts';
import { discoverProjects, discoverUnfiltered, findProject, lookUpProjects } from './portfolio.ts';
import { repositoryReader } from './repositories.ts';
import { listPortfolioScans, listProjectScans } from './scans.ts';
import { readTrail } from './trail.ts';
import { findUser } from './users.ts';

export type { PolarisSettings };

export function polarisSource(settings: PolarisSettings, keptAnswers: KeptAnswers): NewSource {
  const polaris = connectPolaris(settings);
  const { scope } = settings;
  const everywhere = { ...WHOLE_PORTFOLIO, branches: scope.branches };
  return {
    id: 'polaris',
    concurrency: settings.concurrency,

    listProjects: ({ isThorough } = {}) => (isThorough ? discoverUnfiltered : discoverProjects)(polaris, { scope }),
    lookUpProjects: (ids, { ignoresScope } = {}) =>
      lookUpProjects(polaris, { scope: ignoresScope ? everywhere : scope }, ids),
    findProject: (names) => findProject(polaris, { scope }, names),

    listScans: (knownIds) => listPortfolioScans(polaris, knownIds),
    listProjectScans: (project, knownIds) => listProjectScans(polaris, project, knownIds),

    read: (project, query) => readByQuery(polaris, project, query),
    listIds: (project, query, bookmarks) => listIdsByQuery(polaris, project, query, bookmarks),
    hasFindings: (project, testId) => listsAny(polaris, project, { testId }),
    isDetected: (project, id) => isDetected(polaris, project, id),

    applyChange: (context, call, reached) => applyChange({ ...context, polaris }, call, reached),
    readTrail: (finding) => readTrail(polaris, finding),

    answerQuestions: (context, ...asked) => answerAll({ ...context, polaris }, keptAnswers, asked),
    readExtras: (context, tickets) => readExtras({ ...context, polaris }, tickets),
    readRepository: repositoryReader(polaris, settings.now),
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
}
