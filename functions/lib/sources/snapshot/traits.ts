import type { GoneFinding } from '../../ledger/sources.ts';
import { hashOf, type IdentifiedResult, type Result } from '../../model/result.ts';

/** What matching compares. A package's name stands in for its `code`. */
export type Traits = Omit<GoneFinding, 'id'>;

export function traitsOf({ tool, checker, path, location, line, column, width, component, hashes }: Result): Traits {
  const ruleAndPosition = { tool, checker, path, location, line, column, width };
  return {
    ...ruleAndPosition,
    version: component?.version,
    fingerprint: hashes?.fingerprint,
    code: tool === 'sca' ? hashOf(component?.name ?? '') : hashes?.code,
    context: hashes?.context,
    message: hashes?.message,
    scope: hashes?.scope,
  };
}

export function goneFindingOf({ id, result }: IdentifiedResult): GoneFinding {
  return Object.assign(traitsOf(result), { id });
}

export function placeName({ path, location }: Traits): string {
  return path ?? location ?? '';
}

/** Whether anything says which code or package this is. Without that, a message and a position are all there is. */
export function hasContent({ code, fingerprint }: Traits): boolean {
  return code !== undefined || fingerprint !== undefined;
}

export function keyOf(...parts: (string | number | undefined)[]): string {
  return parts.join('\0');
}

export function compareText(a: string, b: string): number {
  return Number(a > b) - Number(a < b);
}

export function byPosition(a: Traits, b: Traits): number {
  return (
    (a.line ?? 0) - (b.line ?? 0) ||
    (a.column ?? 0) - (b.column ?? 0) ||
    compareText(a.checker, b.checker) ||
    compareText(a.version ?? '', b.version ?? '') ||
    compareText(a.code ?? '', b.code ?? '')
  );
}
