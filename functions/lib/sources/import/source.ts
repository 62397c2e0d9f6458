/** SARIF imports as a `Source`. All that it knows is in the ledger, where `recordUpload` has put it. */

import { setTimeout as sleep } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import type { Series } from '../../ledger/sources.ts';
import { type ImportedProject, normalName, type Project, projectName, type ProjectNames } from '../../model/project.ts';
import { repositoryUrl } from '../../model/repository.ts';
import type { Destination, Imported, ImportedScan, Upload } from '../../model/result.ts';
import type { Scan } from '../../model/scan.ts';
import type { Discovery, Source } from '../../model/source.ts';
import type { Collection, Stored } from '../../model/store.ts';
import type { Policy } from '../../policy/schema.ts';
import { inScope, isWatched } from '../../policy/scope.ts';
import { RetryLater } from '../../util/errors.ts';
import { sum, unique } from '../../util/lists.ts';
import { shortHash } from '../../util/text.ts';
import { SECOND_MS } from '../../util/time.ts';
import { type ProjectStore, snapshotSource } from '../snapshot/source.ts';
import { recordScan, scansOf } from '../snapshot/store.ts';

export interface ImportSettings {
  scope: Policy['scope'];
  now: () => number;
  projects: Collection<ImportedProject>;
  /** Has one item, under `RECENT_SCANS_KEY`. */
  recentScans: Collection<Scan[]>;
  storeOf: (projectId: string) => ProjectStore;
}

const RECENT_SCANS_KEY = 'recent';
const MAX_RECENT_SCANS = 200;

/** Ticket labels are built on this id, so it must never change. */
export function importedProjectId({ application, project }: ProjectNames): string {
  return `import-${shortHash([normalName(application), normalName(project)], 24)}`;
}

function branchIdOf(name: string): string {
  return shortHash([name], 12);
}

function projectOf(imported: ImportedProject, scope: Policy['scope']): Project {
  const { application, project, branches } = imported;
  return {
    id: importedProjectId(imported),
    name: project,
    source: 'import',
    portfolioId: '',
    application: { id: `import-${shortHash([normalName(application)], 24)}`, name: application },
    branches: branches
      .filter((name, index) => isWatched({ scope }, { name, isDefault: index === 0 }))
      .map((name) => ({ id: branchIdOf(name), name })),
  };
}

export function importSource({ scope, now, projects, recentScans, storeOf }: ImportSettings): Source {
  function discovery(stored: Stored<ImportedProject>[], ignoresScope = false): Discovery {
    const all = stored.map(({ value }) => projectOf(value, scope));
    return { projects: all.filter((project) => ignoresScope || inScope({ scope }, project)), warnings: [] };
  }
  return {
    ...snapshotSource(storeOf, now),
    id: 'import',
    followsMoves: true,
    hasFreeLookUps: true,
    listProjects: async () => discovery(await projects.list()),
    lookUpProjects: async (ids, { ignoresScope } = {}) => discovery(await projects.getMany(ids), ignoresScope),
    findProject: async (names) => discovery(await projects.getMany([importedProjectId(names)])).projects[0],
    async listScans(knownIds) {
      const scans = (await recentScans.get(RECENT_SCANS_KEY))?.value ?? [];
      return { scans, complete: scans.length < MAX_RECENT_SCANS || scans.some(({ id }) => knownIds.has(id)) };
    },
  };
}

// Recording an upload. Each step is idempotent, so an upload that broke off is mended by sending it again.

const FIRST_BRANCH = 'main';
const ATTEMPTS = 20;

/** Changes an item that other uploads may be changing too. */
async function update<T>(items: Collection<T>, key: string, change: (before: T | undefined) => T): Promise<T> {
  for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
    const stored = await items.get(key);
    const value = change(stored?.value);
    if (isDeepStrictEqual(value, stored?.value) || (await items.swap(key, value, stored?.rev))) return value;
    await sleep(Math.random() * 10 * attempt);
  }
  throw new RetryLater('Many uploads are being recorded at once. Send this one again.', 5 * SECOND_MS);
}

function withBranch(before: ImportedProject | undefined, to: Destination, branch: string): ImportedProject {
  const { application, project, branches } = before ?? { ...to, branches: [] };
  return { application, project, branches: unique(to.defaultBranch ? [branch, ...branches] : [...branches, branch]) };
}

/** Why nothing of an upload can be recorded. */
function obstacleTo(imported: ImportedProject, branch: string, scope: Policy['scope']): string | undefined {
  const project = projectOf(imported, scope);
  if (!inScope({ scope }, project))
    return `${projectName(project)} is not in scope, so nothing was recorded. Add it under "scope" in the policy.`;
  if (project.branches.some(({ name }) => name === branch)) return undefined;
  return (
    `The branch "${branch}" is not watched, so nothing was recorded. The default branch of ${projectName(project)} is ` +
    `"${imported.branches[0]}". Add "${branch}" under "scope.branches" in the policy, or import it as the default branch.`
  );
}

function noticeOf({ scanner, skipped, incomplete }: ImportedScan): string[] {
  if (skipped === 'older') return [`A newer ${scanner} scan has been recorded already, so this one was not.`];
  return incomplete && !skipped
    ? [`The ${scanner} scan is incomplete, so it closes nothing: ${incomplete.replace(/\.?$/, '.')}`]
    : [];
}

/** Lets the next poll see a series' latest scan. */
async function announce({ recentScans }: ImportSettings, projectId: string, series: Series): Promise<void> {
  const [scan] = scansOf(projectId, series);
  await update(recentScans, RECENT_SCANS_KEY, (scans = []) =>
    !scan || scans.some(({ id }) => id === scan.id) ? scans : [scan, ...scans].slice(0, MAX_RECENT_SCANS),
  );
}

/** Returns what was done and, if anything was recorded, the project. */
export async function recordUpload(
  settings: ImportSettings,
  upload: Upload,
  to: Destination,
): Promise<{ imported: Imported; project?: Project }> {
  const { projects, scope, storeOf, now } = settings;
  const id = importedProjectId(to);
  const known = (await projects.get(id))?.value;
  const branch = to.branch ?? known?.branches[0] ?? FIRST_BRANCH;
  const summary = (scans: ImportedScan[], warnings: string[]): Imported => ({
    project: `${known?.application ?? to.application}/${known?.project ?? to.project}`,
    branch,
    new: sum(scans, (scan) => scan.new),
    fixed: sum(scans, ({ fixed }) => fixed),
    unchanged: sum(scans, ({ unchanged }) => unchanged),
    scans,
    warnings: [...upload.warnings, ...warnings],
  });
  const obstacle = obstacleTo(withBranch(known, to, branch), branch, scope);
  if (obstacle || upload.scans.length === 0) return { imported: summary([], obstacle ? [obstacle] : []) };

  const project = projectOf(await update(projects, id, (before) => withBranch(before, to, branch)), scope);
  const scans: ImportedScan[] = [];
  for (const { scanner, seriesName, category, incomplete, ...scan } of upload.scans) {
    const where = { branchId: branchIdOf(branch), scanMode: shortHash([seriesName, category], 12), scanner };
    const repository = to.repository ?? (scan.repository && repositoryUrl(scan.repository));
    const located = { ...scan, ...where, repository, commit: to.commit ?? scan.commit, isComplete: !incomplete };
    const { skipped, counts, series } = await recordScan(storeOf(id), id, located, now);
    if (series) await announce(settings, id, series);
    scans.push({ scanner, category, ...counts, skipped, incomplete });
  }
  return { imported: summary(scans, scans.flatMap(noticeOf)), project };
}
