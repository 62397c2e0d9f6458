import { hasContent, keyOf, type Traits } from './traits.ts';

/** One way to recognise a finding within its file. */
export interface Step {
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

/** For findings that are gone. Any time may have passed, so a likeness is not enough. */
export const STRICT_STEPS: Step[] = [
  { where: 'line', key: everything },
  { where: 'anywhere', key: (t) => (hasContent(t) ? everything(t) : undefined) },
  ...SAME_CONTENT,
];
