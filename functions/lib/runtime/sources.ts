/** The one place that knows which sources there are. */

import { learnedAbout } from '../ledger/learned.ts';
import { keptLookUps } from '../ledger/people.ts';
import type { Project } from '../model/project.ts';
import type { Destination, Upload } from '../model/result.ts';
import { type SourceId, sourceIdOf } from '../model/source-kind.ts';
import type { Source } from '../model/source.ts';
import { projectQuestions } from '../policy/questions.ts';
import { sourcesOf } from '../policy/scope.ts';
import { propertyKeysIn } from '../policy/when.ts';
import type { CoveritySettings } from '../sources/coverity/api.ts';
import { coveritySource } from '../sources/coverity/source.ts';
import { type ImportSettings, importSource, recordUpload } from '../sources/import/source.ts';
import type { PolarisSettings } from '../sources/polaris/api.ts';
import { polarisSource } from '../sources/polaris/source.ts';
import { connectSquore } from '../sources/squore/api.ts';
import { type SquoreSettings, squoreSource } from '../sources/squore/source.ts';
import { SetupError } from '../util/errors.ts';
import type { Runtime } from './runtime.ts';

export interface Sources {
  /** Those that the policy turns on, Polaris first. */
  all: Source[];
  of(project: Project): Source;
}

export function coveritySettings({ policy, secrets, gates, sleep, ledger, now, observe }: Runtime): CoveritySettings {
  const { coverity, scope, timeZone, rules } = policy;
  if (!coverity) throw new SetupError('This needs Coverity, and the policy has no "coverity" section.');
  return {
    ...coverity,
    scope,
    timeZone,
    now,
    setsOwners: rules.some(({ enabled, triage }) => enabled && triage?.owner !== undefined),
    storeOf: (projectId) => ledger.of(projectId),
    lastPassAt: async (projectId) => (await ledger.progress.get(projectId))?.value.savedAt,
    lookUps: keptLookUps(ledger.owners, now),
    transport: { secrets, gate: gates.coverity, sleep, observe },
  };
}

export function polarisSettings({ policy, secrets, gates, sleep, ledger, now, observe }: Runtime): PolarisSettings {
  const { polaris, scope, timeZone } = policy;
  if (!polaris) throw new SetupError('This needs Polaris, and the policy has no "polaris" section.');
  return {
    ...polaris,
    scope,
    timeZone,
    now,
    propertyKeys: propertyKeysIn(policy),
    projectQuestions: projectQuestions(policy),
    portfolioAnswers: ledger.portfolioAnswers,
    storeOf: (projectId) => ledger.of(projectId),
    learned: learnedAbout(ledger.learned, polaris.url, now),
    lookUps: keptLookUps(ledger.owners, now),
    transport: { secrets, gate: gates.polaris, sleep, observe },
  };
}

type ImportRuntime = Pick<Runtime, 'policy' | 'ledger' | 'now'>;

function importSettings({ policy, ledger, now }: ImportRuntime): ImportSettings {
  const { importedProjects: projects, importedScans: recentScans } = ledger;
  return { scope: policy.scope, now, projects, recentScans, storeOf: (projectId) => ledger.of(projectId) };
}

export function importUpload(runtime: ImportRuntime, upload: Upload, to: Destination): ReturnType<typeof recordUpload> {
  return recordUpload(importSettings(runtime), upload, to);
}

export function squoreSettings({ policy, secrets, gates, sleep, ledger, now, observe }: Runtime): SquoreSettings {
  const { squore, scope } = policy;
  if (!squore) throw new SetupError('This needs Squore, and the policy has no "squore" section.');
  const get = connectSquore(squore, { secrets, gate: gates.squore, sleep, observe });
  return { get, policy: squore, scope, now, reads: ledger.squoreReads, storeOf: (projectId) => ledger.of(projectId) };
}

const CONNECT: Record<SourceId, (runtime: Runtime) => Source> = {
  polaris: (runtime) => polarisSource(polarisSettings(runtime)),
  coverity: (runtime) => coveritySource(coveritySettings(runtime)),
  squore: (runtime) => squoreSource(squoreSettings(runtime)),
  import: (runtime) => importSource(importSettings(runtime)),
};

/** For the projects of a source that the policy no longer has. Their tickets are still followed, but nothing can be read. */
function turnedOff(id: SourceId): Source {
  const refuse = (): Promise<never> =>
    Promise.reject(new SetupError(`The policy does not turn on the source "${id}".`));
  return {
    id,
    concurrency: 1,
    listProjects: refuse,
    lookUpProjects: refuse,
    findProject: refuse,
    listScans: refuse,
    listProjectScans: refuse,
    read: refuse,
    listIds: refuse,
    hasFindings: refuse,
    isDetected: refuse,
    applyChange: refuse,
    readTriageHistory: refuse,
    figures: { readCounts: refuse, readScanCounts: refuse },
  };
}

export function connectSources(runtime: Runtime): Sources {
  const all = sourcesOf(runtime.policy).map((id) => CONNECT[id](runtime));
  return { all, of: (project) => all.find(({ id }) => id === sourceIdOf(project)) ?? turnedOff(sourceIdOf(project)) };
}
