/** SARIF imports as a `Source`. All that it knows is in the ledger, where `record.ts` has put it. */

import { normalName, type ImportedProject, type Project, type ProjectNames } from '../../model/project.ts';
import type { Scan } from '../../model/scan.ts';
import type { Discovery, Source } from '../../model/source.ts';
import type { Collection, Stored } from '../../model/store.ts';
import type { Policy } from '../../policy/schema.ts';
import { inScope, isWatched } from '../../policy/scope.ts';
import { shortHash } from '../../util/text.ts';
import { snapshotSource, type ProjectStore } from '../snapshot/source.ts';

export interface ImportSettings {
  scope: Policy['scope'];
  now: () => number;
  projects: Collection<ImportedProject>;
  /** Has one item, under `RECENT_SCANS_KEY`. */
  recentScans: Collection<Scan[]>;
  storeOf: (projectId: string) => ProjectStore;
}

export const RECENT_SCANS_KEY = 'recent';
export const MAX_RECENT_SCANS = 200;

/** Ticket labels are built on this id, so it must never change. */
export function importedProjectId({ application, project }: ProjectNames): string {
  return `import-${shortHash([normalName(application), normalName(project)], 24)}`;
}

export function branchIdOf(name: string): string {
  return shortHash([name], 12);
}

export function projectOf(imported: ImportedProject, scope: Policy['scope']): Project {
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
