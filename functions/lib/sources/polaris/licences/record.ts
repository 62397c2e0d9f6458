/**
 * Polaris cannot compare the components of two scans, so we take a snapshot of the licence findings after each SCA
 * scan and compare the snapshots.
 */

import { isDeepStrictEqual } from 'node:util';
import type { Series } from '../../../ledger/sources.ts';
import { bySeverity } from '../../../model/finding.ts';
import { expressionOf, LICENCE_PREFIX, LICENCE_TOOL, licencesIn, type Terms } from '../../../model/licence.ts';
import type { Branch } from '../../../model/project.ts';
import { hashOf, MAX_LENGTH, type IdentifiedResult, type Result, type Rules } from '../../../model/result.ts';
import { REPORT_IT, type ScanState } from '../../../model/source.ts';
import { familyName, judge, type Judgement, type LicencePolicy } from '../../../policy/licences.ts';
import { mayConcernOneItem } from '../../../util/errors.ts';
import { groupBy, unique } from '../../../util/lists.ts';
import { oneLine, plural, shortHash, shortLine, truncate } from '../../../util/text.ts';
import { recordScan } from '../../snapshot/store.ts';
import type { PolarisContext } from '../api.ts';
import { readComponents, type Components, type ComponentVersion } from './components.ts';

const HELP = [
  '- Remove the component, or move to a version or another component under a licence that the policy does not list.',
  '- If it is offered under another licence too, or you have bought one, set that licence for it in Polaris.',
  '- If it is not shipped, exclude it in Polaris. That also dismisses its vulnerabilities.',
  '- If its use is acceptable, ask whoever keeps the policy for an exception.',
].join('\n');
const RULE = hashOf(HELP);
const RULES: Rules = { [RULE]: { help: HELP } };

/** A licence finding's id is the same on every branch and with every ledger. Tickets carry the id, so it must never change. */
function idOf({ name, version }: ComponentVersion): string {
  return LICENCE_PREFIX + hashOf(JSON.stringify([name, version]), 32).toUpperCase();
}

/** Changes when a component gets other licences, and not when a licence is renamed or put in another family. */
function termsHash(terms: Terms): string {
  return hashOf(expressionOf(terms, ({ id }) => id));
}

function describeTerms(terms: Terms, { severity, licence }: Judgement): string {
  const described = expressionOf(terms, ({ name, family }) => `${name} [${familyName(family)}]`);
  const which =
    'parts' in terms ? `${licence.name} as ${severity}, and these terms allow nothing milder` : `it as ${severity}`;
  return `The component is under ${described}. The policy rates ${which}.`;
}

function resultOf(component: ComponentVersion, terms: Terms, judgement: Judgement, before?: Result): Result {
  const { severity, licence } = judgement;
  const family = familyName(licence.family);
  // The list of excluded components can be empty by a fault, which must not take an exclusion back.
  const isExcluded = component.looksExcluded && (component.isListedAsExcluded || before?.suppression !== undefined);
  const properties = {
    license: licence.spdxId ?? licence.name,
    'license-family': family,
    licenses: unique(licencesIn(terms).map((one) => expressionOf(one))).join(', '),
    dependency: component.dependency,
  };
  return {
    tool: LICENCE_TOOL,
    severity,
    type: truncate(oneLine(`${family} licence`), MAX_LENGTH.type),
    checker: LICENCE_TOOL,
    title: shortLine(expressionOf(terms), MAX_LENGTH.name),
    component: {
      name: truncate(component.name, MAX_LENGTH.name),
      version: shortLine(component.version, MAX_LENGTH.value),
    },
    message: shortLine(describeTerms(terms, judgement), MAX_LENGTH.message),
    suppression: isExcluded ? { justification: shortLine(component.comment, MAX_LENGTH.message) } : undefined,
    properties: Object.fromEntries(
      Object.entries(properties).flatMap(([key, value]) => {
        const text = shortLine(value, MAX_LENGTH.value);
        return text ? [[key, text]] : [];
      }),
    ),
    rule: RULE,
    hashes: { code: termsHash(terms) },
  };
}

interface SnapshotRules {
  policy: LicencePolicy;
  /** The last snapshot was taken under the same policy. */
  isSamePolicy: boolean;
  /** A component that is not listed has been removed. */
  absenceMeansGone: boolean;
}

/** The next result for one component version, of which Polaris can have several rows. Undefined if it is no finding. */
function nextResult(rows: ComponentVersion[], before: Result | undefined, how: SnapshotRules): Result | undefined {
  const results = rows.flatMap((row) => {
    const judgement = row.terms && judge(how.policy, row.terms);
    return row.terms && judgement ? [resultOf(row, row.terms, judgement, before)] : [];
  });
  const [worst] = results.toSorted((a, b) => Number(!b.suppression) - Number(!a.suppression) || bySeverity(a, b));
  if (worst || !before) return worst;
  const hashes = rows.map(({ terms }) => terms && termsHash(terms));
  if (hashes.includes(undefined)) return before;
  // Only a change of licence is a fix. After a change of policy, the result stays in the snapshot until its component goes.
  const isRelicensed = how.isSamePolicy && !before.isUnlisted && !hashes.includes(before.hashes?.code);
  return isRelicensed ? undefined : { ...before, isUnlisted: true };
}

/** In the order of their ids. A previous entry that is left out has been fixed. */
function nextEntries(
  components: ComponentVersion[],
  previous: IdentifiedResult[],
  how: SnapshotRules,
): IdentifiedResult[] {
  const byId = groupBy(components, idOf);
  const before = new Map(previous.map(({ id, result }) => [id, result]));
  return unique([...byId.keys(), ...before.keys()])
    .toSorted()
    .flatMap((id) => {
      const rows = byId.get(id);
      const ifAbsent = how.absenceMeansGone ? undefined : before.get(id);
      const result = rows ? nextResult(rows, before.get(id), how) : ifAbsent;
      return result ? [{ id, result }] : [];
    });
}

function reportGaps(context: PolarisContext, branch: Branch, read: Components, previous: IdentifiedResult[]): void {
  const { components, unreadable } = read;
  const unclear = components.filter(({ terms }) => !terms);
  const [first] = unclear;
  if (unreadable > 0)
    context.problem(
      'unreadable-finding',
      `Some components on "${branch.name}" cannot be read, so none counts as removed. ${REPORT_IT}`,
    );
  else if (components.length === 0 && previous.length > 0)
    context.warn(`Polaris lists no component on "${branch.name}", as after a broken build, so none counts as removed.`);
  if (first)
    context.warn(
      `Polaris does not say which licences apply to ${plural(unclear.length, 'component')} on "${branch.name}", such as ${first.name} ${first.version}. What was known of them stands.`,
    );
}

async function tryToRead(
  context: PolarisContext,
  branch: Branch,
  previous: IdentifiedResult[],
): Promise<Components | undefined> {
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

/** The entries as the ledger would return them, without undefined members. */
function asStored(entries: IdentifiedResult[]): unknown {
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
  // If the first read fails, an empty snapshot is stored, so that the findings still count as new once they can be read.
  if (!read && (series || isBacklog)) return;
  const { components = [], isWhole = false } = read ?? {};
  const isEvidence = isNewScan && isWhole;
  const entries = nextEntries(components, previous, { policy, isSamePolicy, absenceMeansGone: isEvidence });
  if (!isNewScan && isSamePolicy && isDeepStrictEqual(asStored(entries), asStored(previous))) return;

  const contentHash = shortHash([scansHash, JSON.stringify(entries)], 12);
  const scan = {
    branchId: branch.id,
    scanMode: LICENCE_TOOL,
    scanner: 'Polaris',
    identified: { entries, isEvidence, isBacklog: () => isBacklog },
    results: [],
    rules: RULES,
    isComplete: isWhole,
    ranAt: Math.max(last?.ranAt ?? 0, ...scans.map(({ startedAt }) => startedAt)),
    // After a partial list the digest still names the earlier scans, so that the next pass reads the components again.
    digest: [isWhole ? scansHash : lastScans, policyHash, contentHash].join(' '),
  };
  await recordScan(store, project.id, scan, polaris.now);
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
