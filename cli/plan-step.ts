import { type Finding, placeOf } from '../functions/lib/finding.ts';
import type { Job } from '../functions/lib/job.ts';
import type { Move } from '../functions/lib/lifecycle/next-move.ts';
import type { NonEmpty } from '../functions/lib/lists.ts';
import type { Action } from './outcome.ts';

export interface Step {
  project: string;
  kind: Action | 'join' | 'skip' | Exclude<Move['kind'], 'note'>;
  action: string;
  rule: string;
  reason: string;
  findings: string[];
  /** The first finding, in words. */
  example: string;
}

export function step(
  job: Job,
  what: Omit<Step, 'project' | 'findings' | 'example'>,
  findings: NonEmpty<Finding>,
): Step {
  const [first] = findings;
  const place = first.path ? placeOf(first)?.split('/').at(-1) : placeOf(first);
  const example = [first.severity, first.vulnerabilities[0] ?? first.type, place && `in ${place}`]
    .filter(Boolean)
    .join(' ');
  return { project: job.name, ...what, findings: findings.map(({ id }) => id), example };
}
