/** Recognises the findings of one file in the next scan, in steps from the surest likeness to the weakest. */

import type { GoneFinding } from '../../ledger/sources.ts';
import { groupBy } from '../../util/lists.ts';
import { align, inOrder, shiftsAround, stretchOf, type Anchor, type Shifts } from './lines.ts';
import { hasContent, keyOf, type Traits } from './traits.ts';

interface Step {
  /** What both must share, beside the rule. Undefined where the step does not apply. */
  key: (traits: Traits) => string | undefined;
  /**
   * `anywhere` in the file; there too, but only if it is the `only` one with this key in both scans; `near` the line to
   * which its neighbours have moved; or on that very `line`.
   */
  where: 'anywhere' | 'only' | 'near' | 'line';
  accepts?: (old: Traits, now: Traits, isRenamed: boolean) => boolean;
}

function differ(old: Traits, now: Traits, trait: keyof Traits): boolean {
  return old[trait] !== undefined && now[trait] !== undefined && old[trait] !== now[trait];
}

function nothingDiffers(old: Traits, now: Traits): boolean {
  return !differ(old, now, 'code') && !differ(old, now, 'fingerprint');
}

/** A fingerprint may cover the path or the next lines, so one that differs is overruled by the very same position. */
function standsInPlace(old: Traits, now: Traits, isRenamed: boolean): boolean {
  if (nothingDiffers(old, now)) return true;
  const isSameSpan = old.column === now.column && old.width === now.width;
  return !differ(old, now, 'code') && isSameSpan && (isRenamed || old.width !== undefined);
}

const everything = (t: Traits): string =>
  keyOf(t.fingerprint, t.code, t.context, t.message, t.scope, t.version, t.column, t.width);

const SAME_CONTENT: Step[] = [
  { where: 'anywhere', key: (t) => t.fingerprint && keyOf(t.fingerprint, t.code, t.message, t.scope) },
  { where: 'anywhere', key: (t) => t.code && t.context && keyOf(t.code, t.context, t.message, t.scope) },
  { where: 'anywhere', key: (t) => t.code && keyOf(t.code, t.message, t.scope) },
];

/** For the findings of the last scan, the surest first. */
export const STEPS: Step[] = [
  { where: 'anywhere', key: everything },
  ...SAME_CONTENT,
  { where: 'anywhere', key: (t) => t.fingerprint && keyOf(t.fingerprint, t.code) },
  { where: 'only', key: (t) => t.fingerprint },
  { where: 'line', key: (t) => t.code },
  { where: 'line', key: (t) => keyOf(t.message, t.scope, t.column, t.width), accepts: standsInPlace },
  { where: 'anywhere', key: (t) => keyOf(t.message, t.scope, t.column, t.width), accepts: nothingDiffers },
  { where: 'near', key: (t) => keyOf(t.message, t.scope, t.width), accepts: nothingDiffers },
  { where: 'line', key: (t) => keyOf(t.message), accepts: nothingDiffers },
];

/** For findings that are gone. Much time may have passed, so a mere likeness is not enough. */
export const STRICT_STEPS: Step[] = [
  { where: 'line', key: everything },
  { where: 'anywhere', key: (t) => (hasContent(t) ? everything(t) : undefined) },
  ...SAME_CONTENT,
];

/** One file, image or address in two scans. Both lists are sorted by position. */
interface FilePair {
  olds: readonly GoneFinding[];
  news: readonly Traits[];
  isRenamed: boolean;
}

/** The ids that results have been given so far. */
export interface Assigned {
  ids: Map<Traits, string>;
  taken: Set<string>;
}

type Group = [olds: GoneFinding[], news: Traits[]];
type Key = (traits: Traits) => string | number | undefined;

const NEAR_LINES = 10;

const lineOf = ({ line }: Traits): number => line ?? 0;

/** The groups that share a key and have members in both scans. */
function groupsOf([olds, news]: Group, oldKey: Key, newKey = oldKey): Group[] {
  const byKey = groupBy(news, newKey);
  return [...groupBy(olds, oldKey)].flatMap(([key, members]): Group[] => {
    const others = key === undefined ? undefined : byKey.get(key);
    return others ? [[members, others]] : [];
  });
}

export class FileMatcher {
  readonly #file: FilePair;
  readonly #assigned: Assigned;
  /** The lines matched so far. Absent if the old lines are from different scans, and so say nothing of each other. */
  readonly #found: Anchor[] | undefined;
  #anchors: Anchor[] = [];

  constructor(file: FilePair, assigned: Assigned, usesAnchors: boolean) {
    this.#file = file;
    this.#assigned = assigned;
    const olds = new Map(file.olds.map((old) => [old.id, old]));
    const known = file.news.flatMap((now) => {
      const old = olds.get(assigned.ids.get(now) ?? '');
      return old ? [{ old: lineOf(old), now: lineOf(now) }] : [];
    });
    this.#found = usesAnchors ? known : undefined;
  }

  run(steps: readonly Step[]): void {
    let rest: Group = [[...this.#file.olds], [...this.#file.news]];
    for (const step of steps) {
      rest = this.#unmatched(rest);
      if (rest[0].length === 0 || rest[1].length === 0) return;
      const key = (traits: Traits): string | undefined => {
        const shared = step.key(traits);
        return shared === undefined ? undefined : keyOf(traits.checker, shared);
      };
      if (step.where === 'line') this.#matchOnLine(groupsOf(rest, key), step);
      else if (step.where === 'only')
        this.#matchSingles(groupsOf([[...this.#file.olds], [...this.#file.news]], key), step);
      else this.#matchAnywhere(groupsOf(rest, key), step);
    }
  }

  #unmatched([olds, news]: Group): Group {
    const { ids, taken } = this.#assigned;
    return [olds.filter(({ id }) => !taken.has(id)), news.filter((now) => !ids.has(now))];
  }

  #updateAnchors(): void {
    this.#anchors = inOrder(this.#found ?? []);
  }

  #shiftsAt(old: Traits): Shifts {
    return shiftsAround(this.#anchors, stretchOf(this.#anchors, 'old', lineOf(old)));
  }

  #isNear(old: Traits, now: Traits): boolean {
    const { before, after = before } = this.#shiftsAt(old);
    const shift = lineOf(now) - lineOf(old);
    return shift >= Math.min(before, after) - NEAR_LINES && shift <= Math.max(before, after) + NEAR_LINES;
  }

  #match(group: Group, { where, accepts }: Step): void {
    const [olds, news] = this.#unmatched(group);
    const [first] = olds;
    if (!first) return;
    for (const [oldIndex, newIndex] of align(olds.map(lineOf), news.map(lineOf), this.#shiftsAt(first))) {
      const [old, now] = [olds[oldIndex], news[newIndex]];
      if (!old || !now || accepts?.(old, now, this.#file.isRenamed) === false) continue;
      if (where === 'near' && !this.#isNear(old, now)) continue;
      this.#assigned.ids.set(now, old.id);
      this.#assigned.taken.add(old.id);
      this.#found?.push({ old: lineOf(old), now: lineOf(now) });
    }
  }

  #matchSingles(groups: readonly Group[], step: Step): void {
    for (const group of groups) if (group[0].length === 1 && group[1].length === 1) this.#match(group, step);
  }

  #matchOnLine(groups: readonly Group[], step: Step): void {
    this.#updateAnchors();
    for (const side of ['before', 'after'] as const) {
      const expected = (old: Traits): number => {
        const shifts = this.#shiftsAt(old);
        return lineOf(old) + (shifts[side] ?? shifts.before);
      };
      for (const group of groups) for (const onLine of groupsOf(group, expected, lineOf)) this.#match(onLine, step);
    }
  }

  /** Twins are findings with the same key. Findings without a twin go first, and their lines show which twin is which. */
  #matchAnywhere(groups: readonly Group[], step: Step): void {
    if (step.where === 'near') this.#updateAnchors();
    // With neither content nor a message, as for a secret, only its place among its neighbours identifies a finding.
    const movable = groups.filter(([[old]]) => old && (hasContent(old) || old.message !== undefined));
    this.#matchSingles(movable, step);
    const stretch = (side: keyof Anchor) => (traits: Traits) => stretchOf(this.#anchors, side, lineOf(traits));
    for (const needsSameCount of [true, false]) {
      const open = groups.map((group) => this.#unmatched(group)).filter(([olds, news]) => olds[0] && news[0]);
      if (open.length === 0) return;
      this.#updateAnchors();
      for (const twins of open.flatMap((group) => groupsOf(group, stretch('old'), stretch('now')))) {
        if (!needsSameCount || twins[0].length === twins[1].length) this.#match(twins, step);
      }
    }
    for (const group of movable) this.#match(group, step);
  }
}
