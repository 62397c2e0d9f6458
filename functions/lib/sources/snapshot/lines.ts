/** Works out how the lines of a file have moved between two scans. */

/** How far lines are known to have moved before and after a stretch of a file. */
export interface Shifts {
  before: number;
  after?: number;
}

/** The search for the best choice may take this many steps for each line. */
const STEPS_PER_LINE = 200;

/** One large edit is likelier than several small ones. */
function editCost(from: number, to: number | undefined): number {
  return to === undefined || from === to ? 0 : 1 + Math.log1p(Math.abs(to - from));
}

interface Choice {
  cost: number;
  shift: number;
  index: number;
  earlier?: Choice;
}

function cheapest(choices: readonly Choice[], shift: number | undefined): Choice {
  const costOf = (choice: Choice): number => choice.cost + editCost(choice.shift, shift);
  return choices.reduce((best, choice) => (costOf(choice) < costOf(best) ? choice : best));
}

function follow(earlier: Choice, index: number, shift: number): Choice {
  return { cost: earlier.cost + editCost(earlier.shift, shift), shift, index, earlier };
}

/** Tries every number of skipped lines at every step. */
function search(few: readonly number[], many: readonly number[], start: Choice): Choice[] {
  let choices = [start];
  for (const [at, line] of few.entries()) {
    const earlier = choices;
    choices = many
      .slice(at, at + many.length - few.length + 1)
      .map((other, skipped) =>
        follow(cheapest(earlier.slice(0, skipped + 1), other - line), at + skipped, other - line),
      );
  }
  return choices;
}

/** Takes the line nearest to where the last shift leads. Linear, for many lines with many missing. */
function walk(few: readonly number[], many: readonly number[], start: Choice, firstShift: number): Choice {
  let choice = start;
  for (const [at, line] of few.entries()) {
    const expected = line + (at === 0 ? firstShift : choice.shift);
    const distance = (index: number): number => Math.abs((many[index] ?? Infinity) - expected);
    let index = choice.index + 1;
    while (index < at + many.length - few.length && distance(index) > 0 && distance(index + 1) <= distance(index))
      index++;
    choice = follow(choice, index, (many[index] ?? line) - line);
  }
  return choice;
}

/** For each of `few`, the index of its line among `many`. */
function choose(few: readonly number[], many: readonly number[], { before, after }: Shifts): number[] {
  const start = { cost: 0, shift: before, index: -1 };
  const steps = few.length * (many.length - few.length + 1) ** 2;
  const shiftAt = (index: number): number => (many.at(index) ?? 0) - (few.at(index) ?? 0);
  const ends =
    steps <= STEPS_PER_LINE * (few.length + many.length)
      ? search(few, many, start)
      : [before, shiftAt(0), shiftAt(-1)].map((shift) => walk(few, many, start, shift));
  const indexes: number[] = [];
  for (let choice = cheapest(ends, after); choice.earlier; choice = choice.earlier) indexes.push(choice.index);
  return indexes.toReversed();
}

/**
 * Pairs two sorted lists of lines in order, as indexes. Where one is longer, it leaves out the lines whose absence
 * needs the fewest edits to explain.
 */
export function align(olds: readonly number[], news: readonly number[], shifts: Shifts): [number, number][] {
  if (olds.length === news.length) return olds.map((_, index) => [index, index]);
  if (olds.length < news.length) return choose(olds, news, shifts).map((chosen, index) => [index, chosen]);
  const back = { before: -shifts.before, after: shifts.after === undefined ? undefined : -shifts.after };
  return choose(news, olds, back).map((chosen, index) => [chosen, index]);
}

/** The line of a matched finding in the old scan and in the new. */
export interface Anchor {
  old: number;
  now: number;
}

/** The index of the first item that is not `isBefore`, in a sorted list. */
function firstAfter<T>(items: readonly T[], isBefore: (item: T) => boolean): number {
  let low = 0;
  for (let high = items.length; low < high;) {
    const middle = (low + high) >>> 1;
    const item = items[middle];
    if (item !== undefined && isBefore(item)) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** The most anchors that have kept their order. The others are code that was moved, and say nothing of its neighbours. */
export function inOrder(anchors: readonly Anchor[]): Anchor[] {
  interface Link {
    anchor: Anchor;
    earlier: Link | undefined;
  }
  const ends: Link[] = [];
  for (const anchor of anchors.toSorted((a, b) => a.old - b.old || a.now - b.now)) {
    const length = firstAfter(ends, (end) => end.anchor.now <= anchor.now);
    ends[length] = { anchor, earlier: ends[length - 1] };
  }
  const chain: Anchor[] = [];
  for (let link = ends.at(-1); link; link = link.earlier) chain.push(link.anchor);
  return chain.toReversed();
}

/** Anchors divide a file into stretches. This is the number of the one that holds a line. */
export function stretchOf(anchors: readonly Anchor[], side: keyof Anchor, line: number): number {
  return firstAfter(anchors, (anchor) => anchor[side] <= line);
}

export function shiftsAround(anchors: readonly Anchor[], stretch: number): Shifts {
  const [before, after] = [anchors[stretch - 1], anchors[stretch]].map((anchor) => anchor && anchor.now - anchor.old);
  return { before: before ?? 0, after };
}
