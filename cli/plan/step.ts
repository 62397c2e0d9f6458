import type { Move } from '../../functions/lib/tickets/situation.ts';
import { type Finding, placeOf } from '../../functions/lib/model/finding.ts';
import type { Job } from '../../functions/lib/runtime/job.ts';
import type { Action } from '../outcome.ts';

export interface Step {
  project: string;
  kind: Action | 'join' | 'skip' | Exclude<Move['kind'], 'note'>;
  action: string;
  rule: string;
  reason: string;
  findings: { id: string; what: string; where?: string }[];
  /** For a new ticket: whether today's limits leave room for it, and if not, which one is in the way. */
  fitsToday?: boolean;
  overLimit?: 'ticketsPerProjectPerDay' | 'ticketsPerDay';
}

export interface PlannedStep extends Step {
  /** For a ticket that would count against the limits: the finding that gives it its turn. */
  lead?: Finding;
}

export function inWords(finding: Finding): Step['findings'][number] {
  const what = [finding.severity, finding.vulnerabilities[0] ?? finding.type].filter(Boolean).join(' ');
  return { id: finding.id, what, where: placeOf(finding) };
}

export function step(job: Job, what: Omit<Step, 'project' | 'findings'>, findings: Finding[]): Step {
  return { project: job.name, ...what, findings: findings.map(inWords) };
}
