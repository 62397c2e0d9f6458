/**
 * What the ledger stores of the findings on a ticket. Hashes show when a finding changes and keeps its id, and names let
 * a comment list a finding that the source has forgotten since it was fixed.
 */
import { severityRank, type Finding, type FindingPerBranch } from '../model/finding.ts';
import type { Progress } from '../model/progress.ts';
import { isExploited } from '../model/risk.ts';
import { closureOf, isLive, membersOf, type StoredEntry, type Ticket, type Written } from '../model/ticket.ts';
import { groupBy } from '../util/lists.ts';
import { shortHash } from '../util/text.ts';
import { dayOf } from '../util/time.ts';
import { nameOfEntry, type EntryName } from './text/entries.ts';

export type Described = NonNullable<Written['described']>;

/** What a ticket's text says of one finding. The strings are hashes. `advice` is empty if the long texts were not read. */
interface Facts {
  rank: number;
  upgrade: string;
  facts: string;
  advice: string;
  /** Undefined if the catalogue was not asked. */
  isExploited: boolean | undefined;
}

/** Stands for the set of findings that a ticket's text describes. */
export function membersHash(ids: string[]): string {
  return shortHash(ids.toSorted(), 12);
}

export function keyOf(id: string): string {
  return shortHash([id], 10);
}

/** These hashes are stored. Changing what goes into one has every open ticket rewritten. */
function factsOf(finding: Finding): Facts {
  const { severity, component, location, line, type, title, score, vulnerabilities, cwes, text } = finding;
  const hash = (...values: unknown[]): string => shortHash([JSON.stringify(values)], 5);
  return {
    rank: severityRank(severity),
    upgrade: hash(component?.nearestUpgrade, component?.latestUpgrade),
    facts: hash(location, line, type, title, score, vulnerabilities, cwes, component?.name, component?.version),
    advice: text ? hash(text.solution, text.workaround) : '',
    isExploited: finding.risk?.exploited && isExploited(finding),
  };
}

function encode(entry: Facts): string {
  const { rank, upgrade, facts, advice } = entry;
  return [rank, upgrade, facts, advice, ...(entry.isExploited ? ['exploited'] : [])].join(' ');
}

function storedFacts(described: Described | undefined, id: string): Facts | undefined {
  const [rank, upgrade = '', facts = '', advice = '', exploited] = described?.[keyOf(id)]?.split(' ') ?? [];
  return rank === undefined
    ? undefined
    : { rank: Number(rank), upgrade, facts, advice, isExploited: exploited !== undefined };
}

export function describedOf(findings: Finding[]): Described {
  return Object.fromEntries(findings.map((finding) => [keyOf(finding.id), encode(factsOf(finding))]));
}

/** For a text that is known to be out of date, and whose most severe finding had this rank. */
export function describedAsOutdated(findings: Finding[], highestRank: number): Described {
  return Object.fromEntries(
    findings.map((finding) => {
      const entry = factsOf(finding);
      return [keyOf(finding.id), encode({ ...entry, rank: Math.max(entry.rank, highestRank), facts: '' })];
    }),
  );
}

export function undescribed(described: Described | undefined, findings: Finding[]): Finding[] {
  return findings.filter(({ id }) => !storedFacts(described, id));
}

export interface Differences {
  hasAny: boolean;
  /** The findings whose severity has risen above all that the text knew, and the rank of the highest that it knew. */
  worsened: Finding[];
  rankBefore: number;
  /** The findings whose upgrade advice is another now. */
  upgraded: Finding[];
  /** The findings that have entered the catalogue of exploited vulnerabilities. */
  exploited: Finding[];
}

export function differencesFrom(described: Described | undefined, findings: Finding[]): Differences {
  const pairs = findings.flatMap((finding) => {
    const before = storedFacts(described, finding.id);
    return before ? [{ finding, before, now: factsOf(finding) }] : [];
  });
  const rankBefore = Math.min(...pairs.map(({ before }) => before.rank));
  return {
    hasAny: pairs.some(
      ({ before, now }) =>
        encode({ ...now, advice: now.advice || before.advice, isExploited: now.isExploited ?? before.isExploited }) !==
        encode(before),
    ),
    worsened: pairs.filter(({ now }) => now.rank < rankBefore).map(({ finding }) => finding),
    rankBefore,
    upgraded: pairs.filter(({ before, now }) => before.upgrade !== now.upgrade).map(({ finding }) => finding),
    exploited: pairs.filter(({ before, now }) => now.isExploited && !before.isExploited).map(({ finding }) => finding),
  };
}

/** Whether any of an open ticket's findings is more severe than its text says. */
export function hasWorsened(ticket: Ticket, findings: ReadonlyMap<string, FindingPerBranch>): boolean {
  if (closureOf(ticket) || !isLive(ticket)) return false;
  return membersOf(ticket).some((id) => {
    const [finding] = findings.get(id) ?? [];
    return finding && severityRank(finding.severity) < (storedFacts(ticket.written?.described, id)?.rank ?? -1);
  });
}

/** Enough for about a hundred entries. */
const MAX_BYTES = 12_000;
/** The ids of a larger ticket may need all of its ledger item. */
const MAX_FINDINGS = 3000;

/** The ticket's entries, with these findings as they are now. What does not fit is left out. */
export function withEntries(ticket: Pick<Ticket, 'entries' | 'findingBatches'>, findings: Finding[]): StoredEntry[] {
  if (membersOf(ticket).length > MAX_FINDINGS) return [];
  const names = new Map([...namesIn(ticket), ...findings.map((one) => [keyOf(one.id), nameOfEntry(one)] as const)]);
  const alike = groupBy(names, ([, { what, where, component }]) => JSON.stringify([what, where, component]));
  let left = MAX_BYTES;
  return [...alike]
    .toSorted(([a], [b]) => (a < b ? -1 : 1))
    .map(([, some]) => ({ ...some[0][1], keys: some.map(([key]) => key).toSorted() }))
    .filter((entry) => {
      const bytes = Buffer.byteLength(JSON.stringify(entry)) + 1;
      if (bytes > left) return false;
      left -= bytes;
      return true;
    });
}

function namesIn({ entries = [] }: Pick<Ticket, 'entries'>): Map<string, EntryName> {
  return new Map(entries.flatMap(({ keys, ...name }) => keys.map((key) => [key, name] as const)));
}

/** Looks findings up by their id. */
export function storedNames(ticket: Ticket): (id: string) => EntryName | undefined {
  const names = namesIn(ticket);
  return (id) => names.get(keyOf(id));
}

/**
 * What matters to a ticket about one finding, so that a sweep can tell that nothing has changed without reading tickets. `fixBy` may be a deadline that is about to be set. The feeds are left out:
 * a quiet sweep does not read them, and a change in one starts a full pass.
 */
export function findingState(
  perBranch: FindingPerBranch,
  fixBy: number | undefined,
  timeZone: string,
  now: number,
): string {
  const [{ id, triage }] = perBranch;
  if (triage.status === 'dismissed') return `${id} dismissed`;
  const facts = perBranch.map((finding) => [
    finding.branch?.id,
    finding.excluded,
    describedOf([{ ...finding, text: undefined, risk: undefined }]),
  ]);
  return JSON.stringify([id, fixBy === undefined ? '' : [dayOf(fixBy, timeZone), fixBy < now], facts]);
}

export function stateHash(states: string[]): string {
  return shortHash(states.toSorted(), 16);
}

/** Changes with each scan that is handled, and with each full read. */
export function scansHash({ policyHash, lastFullAt, latest }: Progress): string {
  return stateHash([policyHash, String(lastFullAt), ...Object.values(latest).map(({ id }) => id)]);
}

/** What a ticket's text says once it has been refreshed for its open findings. */
export function refreshed(
  before: Written | undefined,
  { dueDate, members }: Pick<Written, 'dueDate' | 'members'>,
  findings: Finding[],
): Written {
  const described = { ...before?.described, ...describedOf(findings) };
  return { ...before, dueDate, members, described, awaitsScan: undefined, unconfirmed: undefined };
}
