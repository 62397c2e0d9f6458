import { describe, expect, test } from 'vitest';
import { DUE_STATUSES } from '../../functions/lib/model/finding.ts';
import { readAgain } from '../../functions/lib/model/source.ts';
import { isOfWatchedBranch } from '../../functions/poll/poll.ts';
import { DAY } from '../support/world.ts';

const NONE = new Set();
const idsIn = ({ findings }) => [...findings.keys()].toSorted();

/** A store whose reads fail once `stopReading` has been called. */
export function stoppable(store) {
  let isDown = false;
  const failing =
    (read) =>
    (...args) =>
      isDown ? Promise.reject(new Error('The table is down.')) : read(...args);
  return {
    store: { ...store, get: failing(store.get), list: failing(store.list) },
    stopReading: () => void (isDown = true),
  };
}

/**
 * What every `Source` must do. `start` returns a source whose scope is the application "shop", and a scanner behind it:
 *
 * - `addProject(application, name)` and `deleteProject(name)`;
 * - `scan(project, names)` completes a scan that finds one finding of high severity for each name, a day after the last;
 * - `idOf(name)` is such a finding's id, and `now()` the scanner's time;
 * - `personDismisses(project, name)`, and `goDown()`, after which every request fails, the ledger's too.
 */
export function sourceContract(name, start) {
  async function scanned(...scans) {
    const { source, scanner } = await start();
    await scanner.addProject('shop', 'web');
    const contextOf = (project) => ({ project, problem: expect.unreachable, warn: expect.unreachable, checkTime() {} });
    const find = () => source.findProject({ application: 'shop', project: 'web' });
    for (const names of scans) {
      await scanner.scan('web', names);
      await source.recordScans?.(contextOf(await find()), 'poll');
    }
    const project = await find();
    const ids = (...names) => names.map(scanner.idOf).toSorted();
    const context = contextOf(project);
    const callFor = (change, names) => ({ change, branchId: project.branches[0]?.id, ids: ids(...names) });
    return {
      source,
      scanner,
      project,
      context,
      ids,
      apply: async (change, ...names) => {
        const reached = new Map();
        await source.applyChange(context, callFor(change, names), reached);
        return [...reached.keys()].toSorted();
      },
      triageOf: async (one) => (await readAgain(source, project, callFor(undefined, [one])))[0].triage,
    };
  }

  describe(`${name} as a source`, () => {
    test('lists the projects in scope, and finds others only when told to ignore the scope', async () => {
      const { source, scanner, project } = await scanned();
      const other = await scanner.addProject('lab', 'toy');
      for (const isThorough of [false, true]) {
        const { projects } = await source.listProjects({ isThorough });
        expect([projects.find(({ id }) => id === project.id), projects.some(({ id }) => id === other.id)]).toEqual([
          project,
          false,
        ]);
      }
      expect((await source.lookUpProjects([project.id, other.id])).projects).toEqual([project]);
      expect((await source.lookUpProjects([other.id], { ignoresScope: true })).projects).toMatchObject([
        { name: 'toy' },
      ]);
      expect(await source.findProject({ application: 'lab', project: 'toy' })).toBeUndefined();
    });

    test('no longer lists a deleted project', async () => {
      const { source, scanner, project } = await scanned(['a']);
      await scanner.deleteProject('web');
      expect((await source.lookUpProjects([project.id], { ignoresScope: true })).projects).toEqual([]);
    });

    test('lists scans newest first, and says what each made new and resolved', async () => {
      const { source, project, ids } = await scanned(['a', 'b'], ['b', 'c']);
      const { scans, complete } = await source.listProjectScans(project, NONE);
      const [second, first] = scans;
      expect([scans.length, complete, second.series, second.startedAt > first.endedAt]).toEqual([
        2,
        true,
        first.series,
        true,
      ]);
      const delta = async ({ id }, kind) => (await source.listIds(project, { scanId: id, delta: kind })).toSorted();
      expect([await delta(first, 'new'), await delta(second, 'new'), await delta(second, 'resolved')]).toEqual([
        ids('a', 'b'),
        ids('c'),
        ids('a'),
      ]);
      expect(await source.listIds(project, { detectedSince: second.startedAt })).toEqual(ids('c'));
    });

    test('gives a poll one new notice for each scan, and none while nothing is scanned', async () => {
      const { source, scanner, project } = await scanned(['a']);
      const known = new Set((await source.listScans(NONE)).scans.map(({ id }) => id));
      const unseen = async () => (await source.listScans(known)).scans.filter(({ id }) => !known.has(id));
      expect(await unseen()).toEqual([]);
      await scanner.scan('web', ['a', 'b']);
      expect((await unseen()).map((notice) => notice.isBranchScan && isOfWatchedBranch(project, notice))).toEqual([
        true,
      ]);
    });

    test('reads what the latest scan holds, under ids that last from scan to scan', async () => {
      const { source, project, ids } = await scanned(['a', 'b'], ['b', 'c']);
      const found = await source.read(project, { all: true });
      expect([idsIn(found), found.unreadable]).toEqual([ids('b', 'c'), []]);
      expect(found.findings.get(ids('b')[0])).toMatchObject([
        { project, severity: 'high', triage: { status: 'not-triaged' } },
      ]);
      expect(idsIn(await source.read(project, { ids: ids('a', 'b') }))).toEqual(ids('b'));
      expect(idsIn(await source.read(project, { ids: [] }))).toEqual([]);
      const detected = (one) => source.isDetected(project, ids(one)[0]);
      expect([await detected('a'), await detected('b'), await detected('never')]).toEqual([false, true, false]);
    });

    test('reads more findings than one request holds', async () => {
      const names = Array.from({ length: 520 }, (_, index) => `f${index}`);
      const { source, project, ids } = await scanned(names);
      expect(idsIn(await source.read(project, { all: true }))).toEqual(ids(...names));
      expect(idsIn(await source.read(project, { ids: ids(...names) }))).toEqual(ids(...names));
    });

    test('reads what is due together with findings by id, and lists the same by id alone', async () => {
      const { source, scanner, project, ids, apply } = await scanned(['a', 'b', 'c']);
      await apply({ kind: 'fixBy', fixBy: scanner.now() - DAY }, 'a');
      expect(idsIn(await source.read(project, { due: DUE_STATUSES, ids: ids('b', 'never') }))).toEqual(ids('a', 'b'));
      const listed = async (query) => (await source.listIds(project, query, {})).toSorted();
      expect([await listed({ all: true }), await listed({ due: DUE_STATUSES })]).toEqual([
        ids('a', 'b', 'c'),
        ids('a'),
      ]);
    });

    test('tells an empty scan from one with findings', async () => {
      const { source, project } = await scanned(['a'], []);
      const [second, first] = (await source.listProjectScans(project, NONE)).scans;
      expect([await source.hasFindings(project, first.id), await source.hasFindings(project, second.id)]).toEqual([
        true,
        false,
      ]);
    });

    test('changes only the findings that a call names, and shows that in reads and in the trail', async () => {
      const { source, scanner, project, ids, apply, triageOf } = await scanned(['a', 'b', 'c']);
      const dismissal = { kind: 'dismiss', reason: 'intentional', comment: 'Test code.', from: 'not-triaged' };
      expect(await apply(dismissal, 'a')).toEqual(ids('a'));
      expect(await apply({ kind: 'fixBy', fixBy: scanner.now() - DAY }, 'b')).toEqual(ids('b'));
      expect(await apply({ kind: 'status' }, 'b')).toEqual(ids('b'));
      expect([await triageOf('a'), await triageOf('b'), await triageOf('c')]).toMatchObject([
        { status: 'dismissed', dismissalReason: 'intentional' },
        { status: 'to-be-fixed' },
        { status: 'not-triaged', fixBy: undefined },
      ]);
      expect([
        idsIn(await source.read(project, { dismissed: true })),
        idsIn(await source.read(project, { due: DUE_STATUSES })),
      ]).toEqual([ids('a'), ids('b')]);
      const trail = await source.readTriageHistory({ id: ids('a')[0], project, branch: project.branches[0] });
      expect(trail).toMatchObject([{ dismissalReason: 'intentional', comment: 'Test code.' }]);
    });

    test('leaves alone a finding that a person has changed, and does not claim it', async () => {
      const { source, scanner, context, ids, apply, triageOf } = await scanned(['a', 'b']);
      await scanner.personDismisses('web', 'a');
      await source.recordScans?.(context, 'sweep');
      expect(await apply({ kind: 'status' }, 'a', 'b')).toEqual(ids('b'));
      expect((await triageOf('a')).status).toBe('dismissed');
    });

    test('throws when the scanner fails, and never answers with nothing', async () => {
      const { source, scanner, project, context, ids } = await scanned(['a']);
      const [{ id: scanId }] = (await source.listProjectScans(project, NONE)).scans;
      scanner.goDown();
      const results = await Promise.allSettled([
        source.listProjects(),
        source.lookUpProjects([project.id]),
        source.listScans(NONE),
        source.listProjectScans(project, NONE),
        source.listIds(project, { scanId, delta: 'resolved' }),
        source.read(project, { all: true }),
        source.read(project, { due: DUE_STATUSES }),
        source.read(project, { ids: ids('a') }),
        source.read(project, { due: DUE_STATUSES, ids: ids('a') }),
        source.listIds(project, { all: true }, {}),
        source.hasFindings(project),
        source.isDetected(project, ids('a')[0]),
        ...(source.recordScans ? [source.recordScans(context, 'full')] : []),
      ]);
      expect(new Set(results.map(({ status }) => status))).toEqual(new Set(['rejected']));
    });
  });
}
