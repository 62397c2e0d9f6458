import type { Shifts } from './align.ts';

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
