/** A short record of what a ticket's text says of each finding, to notice when a finding changes and keeps its id. */
import { type Finding, severityRank, type Sightings } from '../model/finding.ts';
import { isExploited } from '../model/risk.ts';
import { membersOf, type Ticket, type Written } from '../model/ticket.ts';
import { shortHash } from '../util/text.ts';

export type Described = NonNullable<Written['described']>;

/** The strings are hashes. `advice` is empty if the long texts were not read. */
interface Entry {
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
function entryOf(finding: Finding): Entry {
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

function encode(entry: Entry): string {
  const { rank, upgrade, facts, advice } = entry;
  return [rank, upgrade, facts, advice, ...(entry.isExploited ? ['exploited'] : [])].join(' ');
}

function storedEntry(described: Described | undefined, id: string): Entry | undefined {
  const [rank, upgrade = '', facts = '', advice = '', exploited] = described?.[keyOf(id)]?.split(' ') ?? [];
  return rank === undefined
    ? undefined
    : { rank: Number(rank), upgrade, facts, advice, isExploited: exploited !== undefined };
}

export function describedOf(findings: Finding[]): Described {
  return Object.fromEntries(findings.map((finding) => [keyOf(finding.id), encode(entryOf(finding))]));
}

/** For a text that is known to be out of date, and whose most severe finding had this rank. */
export function describedAsOutdated(findings: Finding[], highestRank: number): Described {
  return Object.fromEntries(
    findings.map((finding) => {
      const entry = entryOf(finding);
      return [keyOf(finding.id), encode({ ...entry, rank: Math.max(entry.rank, highestRank), facts: '' })];
    }),
  );
}

export function undescribed(described: Described | undefined, findings: Finding[]): Finding[] {
  return findings.filter(({ id }) => !storedEntry(described, id));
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
    const before = storedEntry(described, finding.id);
    return before ? [{ finding, before, now: entryOf(finding) }] : [];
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
export function hasWorsened(ticket: Ticket, findings: ReadonlyMap<string, Sightings>): boolean {
  if (ticket.closed || ticket.retired) return false;
  return membersOf(ticket).some((id) => {
    const [finding] = findings.get(id) ?? [];
    return finding && severityRank(finding.severity) < (storedEntry(ticket.written?.described, id)?.rank ?? -1);
  });
}
