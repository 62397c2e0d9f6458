/** Squore as a `Source`. Its projects are read from Squore, and its findings from the copy that `record.ts` keeps. */

import { normalName } from '../../model/project.ts';
import { UNKNOWN_BRANCH } from '../../model/scan.ts';
import type { Discovery, Source } from '../../model/source.ts';
import type { Policy } from '../../policy/schema.ts';
import { inScope } from '../../policy/scope.ts';
import { shortHash } from '../../util/text.ts';
import { snapshotSource } from '../snapshot/source.ts';
import {
  isUnfinished,
  lookUpRows,
  markerKey,
  markerOf,
  projectIdOf,
  projectOf,
  readProjectRows,
  type ProjectRow,
} from './projects.ts';
import { recordAnalysis, type RecordSettings } from './record.ts';

export interface SquoreSettings extends RecordSettings {
  scope: Policy['scope'];
}

export function squoreSource(settings: SquoreSettings): Source {
  const { get, policy, scope, storeOf, now } = settings;
  const isInScope = (row: ProjectRow): boolean => inScope({ scope }, projectOf(row, policy.application, scope));
  const rowsInScope = async (): Promise<ProjectRow[]> => (await readProjectRows(get)).filter(isInScope);

  /** A project without a branch has had no analysis. */
  function discovery(rows: ProjectRow[]): Discovery {
    const all = rows.map((row) => projectOf(row, policy.application, scope));
    return { projects: all.filter(({ branches }) => branches.length > 0), warnings: [] };
  }

  return {
    ...snapshotSource(storeOf, now),
    id: 'squore',
    isCopied: true,
    followsMoves: true,
    listProjects: async () => discovery(await rowsInScope()),
    lookUpProjects: async (ids, { ignoresScope = false } = {}) =>
      discovery((await lookUpRows(get, ids)).filter((row) => ignoresScope || isInScope(row))),
    async findProject({ application, project }) {
      if (normalName(application) !== normalName(policy.application)) return undefined;
      return discovery(await rowsInScope()).projects.find(({ name }) => normalName(name) === normalName(project));
    },
    async listScans() {
      const finished = (await rowsInScope()).filter((row) => !isUnfinished(row));
      const scans = finished.map((row) => ({
        id: shortHash([row.id, markerKey(markerOf(row))], 12),
        projectId: projectIdOf(row),
        branchId: UNKNOWN_BRANCH,
        isBranchScan: true,
      }));
      return { scans, complete: true };
    },
    recordScans: (context, pass) => recordAnalysis(settings, context, pass),
  };
}
