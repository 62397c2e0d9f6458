/** SARIF imports as a `Source`. All that it knows is in the ledger, where `record.ts` has put it. */

import type { ImportedProject } from '../../model/project.ts';
import type { Discovery, NewSource } from '../../model/source.ts';
import type { Stored } from '../../model/store.ts';
import { inScope } from '../../policy/scope.ts';
import { snapshotSource } from '../shared/snapshot-source.ts';
import { importedProjectId, MAX_RECENT_SCANS, projectOf, RECENT_SCANS_KEY, type ImportSettings } from './projects.ts';

export function importSource({ scope, now, projects, recentScans, storeOf }: ImportSettings): NewSource {
  function discovery(stored: Stored<ImportedProject>[], ignoresScope = false): Discovery {
    const all = stored.map(({ value }) => projectOf(value, scope));
    return { projects: all.filter((project) => ignoresScope || inScope({ scope }, project)), warnings: [] };
  }
  return {
    ...snapshotSource(storeOf, now),
    id: 'import',
    followsMoves: true,
    listProjects: async () => discovery(await projects.list()),
    lookUpProjects: async (ids, { ignoresScope } = {}) => discovery(await projects.getMany(ids), ignoresScope),
    findProject: async (names) => discovery(await projects.getMany([importedProjectId(names)])).projects[0],
    async listScans(knownIds) {
      const scans = (await recentScans.get(RECENT_SCANS_KEY))?.value ?? [];
      return { scans, complete: scans.length < MAX_RECENT_SCANS || scans.some(({ id }) => knownIds.has(id)) };
    },
  };
}
