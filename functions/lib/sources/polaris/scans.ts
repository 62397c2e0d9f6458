import * as z from 'zod';
import type { Project } from '../../model/project.ts';
import { SCAN_WINDOW, type Scan, type ScanList } from '../../model/scan.ts';
import { ServiceError } from '../../util/errors.ts';
import { filter, is, isIn, type Condition } from '../../util/rsql.ts';
import { readAll, type Polaris } from './api.ts';

/** A comment moves an old scan to the top, so one known scan does not prove that the rest are known. A run of them does. */
const KNOWN_RUN = 10;
/** This also counts the tests that failed or are still running. */
const MAX_ROWS = 5 * SCAN_WINDOW;
const MAX_BRANCH_IDS = 100;

const optionalText = z
  .string()
  .nullish()
  .transform((value) => value ?? undefined);
const testSchema = z.object({
  id: z.string(),
  projectId: z.string(),
  branchId: optionalText,
  assessmentType: optionalText,
  scanMode: optionalText,
  testMode: optionalText,
  prevTestId: optionalText,
  startDate: z.string().transform(Date.parse).pipe(z.number()),
  testDuration: z.number().nullish(),
});

const stateSchema = z.object({ state: z.object({ name: z.string() }) });

/** Undefined is a row that cannot be read. */
function readScan(row: unknown): Scan | 'not-completed' | undefined {
  const state = stateSchema.safeParse(row).data?.state.name;
  if (state === undefined) return undefined;
  if (!/^completed?$/i.test(state)) return 'not-completed';
  const test = testSchema.safeParse(row).data;
  if (!test) return undefined;
  const tool = test.assessmentType?.toLowerCase() ?? '';
  return {
    id: test.id,
    projectId: test.projectId,
    branchId: test.branchId,
    series: [test.branchId, tool, test.scanMode].join('/'),
    tool,
    scanMode: test.scanMode,
    startedAt: test.startDate,
    endedAt: test.startDate + (test.testDuration ?? 0),
    previousId: test.prevTestId,
    isBranchScan: !/^IDE$|PREFLIGHT/.test(test.testMode ?? ''),
  };
}

/**
 * Tests cannot be filtered by "since", so this reads from the most recently updated until it meets known ones.
 * How a filter spells the completed state is not documented, so the others are left out here.
 */
export async function listScans(polaris: Polaris, known: ReadonlySet<string>, scope?: Condition): Promise<ScanList> {
  type Row = ReturnType<typeof readScan>;
  const completedIn = (rows: Row[]): (Scan | undefined)[] => rows.filter((row) => row !== 'not-completed');
  function reachedKnown(rows: Row[]): boolean {
    const run = completedIn(rows).slice(-KNOWN_RUN);
    return run.length === KNOWN_RUN && run.every((scan) => !scan || known.has(scan.id));
  }
  const isCutOff = (rows: Row[]): boolean => completedIn(rows).length >= SCAN_WINDOW || rows.length >= MAX_ROWS;
  const rows = await readAll(polaris, {
    path: '/api/tests',
    mediaType: 'application/vnd.polaris.tests.tests-list-1+json',
    paging: 'offset',
    alwaysExists: !scope,
    query: { _filter: scope && filter(scope), _sort: 'updatedDate|desc' },
    read: readScan,
    enough: (sofar) => isCutOff(sofar) || reachedKnown(sofar),
  });
  const completed = completedIn(rows);
  const scans = completed.filter((scan) => scan !== undefined);
  if (scans.length === 0 && completed.length > 0)
    throw new ServiceError('Polaris listed its tests in a form that cannot be read.');
  return { scans, complete: scans.length === completed.length && (!isCutOff(rows) || reachedKnown(rows)) };
}

export async function listProjectScans(
  polaris: Polaris,
  project: Project,
  known: ReadonlySet<string>,
): Promise<ScanList> {
  const branchIds = project.branches.map(({ id }) => id);
  const byBranch = branchIds.length > 0 && branchIds.length <= MAX_BRANCH_IDS;
  const scope = byBranch ? isIn('branchId', branchIds) : is('projectId', project.id);
  const { scans, complete } = await listScans(polaris, known, scope);
  const isWatched = ({ projectId, branchId = '' }: Scan): boolean =>
    projectId === project.id && (branchIds.length === 0 || branchIds.includes(branchId));
  return { scans: scans.map((scan) => ({ ...scan, isBranchScan: scan.isBranchScan && isWatched(scan) })), complete };
}
