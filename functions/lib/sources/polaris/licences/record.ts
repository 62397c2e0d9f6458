/** Polaris cannot compare the components of two scans, so we take a snapshot after each SCA scan and compare those. */

import { isDeepStrictEqual } from 'node:util';
import type { Series } from '../../../ledger/sources.ts';
import { LICENCE_TOOL } from '../../../model/licence.ts';
import type { Branch } from '../../../model/project.ts';
import type { Entry } from '../../../model/result.ts';
import type { ScanState } from '../../../model/source.ts';
import type { LicencePolicy } from '../../../policy/licences.ts';
import { mayConcernOneItem } from '../../../util/errors.ts';
import { plural, shortHash } from '../../../util/text.ts';
import { recordScan } from '../../shared/snapshots.ts';
import type { PolarisContext } from '../api.ts';
import { readComponents, type Components } from './components.ts';
import { nextEntries, RULES } from './entries.ts';

function reportGaps(context: PolarisContext, branch: Branch, read: Components, previous: Entry[]): void {
  const { components, unreadable } = read;
  const unclear = components.filter(({ terms }) => !terms);
  const [first] = unclear;
  if (unreadable > 0)
    context.problem(
      'unreadable-finding',
      `Some components on "${branch.name}" cannot be read, so none counts as removed. Report it with "polaris-triage doctor --support-file <file>".`,
    );
  else if (components.length === 0 && previous.length > 0)
    context.warn(`Polaris lists no component on "${branch.name}", as after a broken build, so none counts as removed.`);
  if (first)
    context.warn(
      `Polaris does not say which licences apply to ${plural(unclear.length, 'component')} on "${branch.name}", such as ${first.name} ${first.version}. What was known of them stands.`,
    );
}

async function tryToRead(context: PolarisContext, branch: Branch, previous: Entry[]): Promise<Components | undefined> {
  try {
    const read = await readComponents(context.polaris, { projectId: context.project.id, branchId: branch.id });
    reportGaps(context, branch, read, previous);
    return read;
  } catch (error) {
    if (!mayConcernOneItem(error)) throw error;
    context.problem(
      'held',
      `The licences on "${branch.name}" cannot be read, so they stay as they were. ${error.message}`,
    );
    return undefined;
  }
}

/** As the ledger would give them back. */
function asStored(entries: Entry[]): unknown {
  return JSON.parse(JSON.stringify(entries.map(({ id, result }) => ({ id, result }))));
}

async function recordBranch(
  context: PolarisContext,
  policy: LicencePolicy,
  state: ScanState,
  branch: Branch,
  series: Series | undefined,
): Promise<void> {
  const { polaris, project } = context;
  const store = polaris.storeOf(project.id);
  const scans = state.latest.filter(({ tool, branchId }) => tool === 'sca' && branchId === branch.id);
  if (scans.length === 0) return;
  const last = series?.scans.at(-1);
  const [lastScans, lastPolicy] = last?.digest.split(' ') ?? [];
  const scansHash = shortHash(scans.map(({ id }) => id).toSorted(), 12);
  const policyHash = shortHash([JSON.stringify(policy)], 12);
  const [isNewScan, isSamePolicy] = [scansHash !== lastScans, policyHash === lastPolicy];
  if (!state.isFull && !isNewScan && isSamePolicy) return;

  context.checkTime();
  const previous = (series && (await store.snapshots.get(series.snapshot)))?.entries ?? [];
  const isBacklog = series ? !isNewScan && !isSamePolicy : !state.isFirstScanned(branch);
  const read = await tryToRead(context, branch, previous);
  // An empty first snapshot stands in for a failed one, so that what is new now still is when it can be read.
  if (!read && (series || isBacklog)) return;
  const { components = [], isWhole = false } = read ?? {};
  const isEvidence = isNewScan && isWhole;
  const entries = nextEntries(components, previous, { policy, isSamePolicy, absenceMeansGone: isEvidence });
  if (!isNewScan && isSamePolicy && isDeepStrictEqual(asStored(entries), asStored(previous))) return;

  await recordScan(
    store,
    project.id,
    {
      branchId: branch.id,
      scanMode: LICENCE_TOOL,
      scanner: 'Polaris',
      identified: { entries, isEvidence, isBacklog: () => isBacklog },
      results: [],
      rules: RULES,
      isComplete: isWhole,
      ranAt: Math.max(last?.ranAt ?? 0, ...scans.map(({ startedAt }) => startedAt)),
      // A list that was not whole does not count for its scan, so the next pass reads it again.
      digest: [isWhole ? scansHash : lastScans, policyHash, shortHash([scansHash, JSON.stringify(entries)], 12)].join(
        ' ',
      ),
    },
    polaris.now,
  );
}

/** Brings the snapshot of each watched branch up to date. A branch that cannot be read holds up no other. */
export async function recordLicences(context: PolarisContext, readScans: () => Promise<ScanState>): Promise<void> {
  const { polaris, project } = context;
  if (!polaris.licenses || project.branches.length === 0) return;
  const state = await readScans();
  const stored = await polaris.storeOf(project.id).series.list();
  for (const branch of project.branches) {
    const series = stored.find(({ value }) => value.branchId === branch.id)?.value;
    await recordBranch(context, polaris.licenses, state, branch, series);
  }
}
