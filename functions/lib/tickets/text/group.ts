import { bySeverity, type Finding } from '../../model/finding.ts';
import { isExploited } from '../../model/risk.ts';
import type { TicketRequest } from '../../policy/ticket.ts';
import { groupBy, isPresent, mapNonEmpty, type NonEmpty, unique } from '../../util/lists.ts';
import { dayOf } from '../../util/time.ts';
import { weaknessRank } from './weakness-rank.ts';

function byExploitation(a: Finding, b: Finding): number {
  return Number(isExploited(b)) - Number(isExploited(a));
}

/** The most severe first; then by known exploitation, score, the most dangerous weakness and the earliest deadline. */
export function byUrgency(a: Finding, b: Finding): number {
  return (
    bySeverity(a, b) ||
    byExploitation(a, b) ||
    byScore(a, b) ||
    weaknessRank(a.cwes) - weaknessRank(b.cwes) ||
    byDeadline(a, b)
  );
}

/** The order under a ticket limit, where known exploitation counts before severity. */
export function byTurn(a: Finding, b: Finding): number {
  return byExploitation(a, b) || byUrgency(a, b);
}

/** The finding that gives a ticket its turn under a limit. The wishes come most urgent first. */
export function firstInTurn(requests: NonEmpty<TicketRequest>): Finding {
  return (requests.find(({ finding }) => isExploited(finding)) ?? requests[0]).finding;
}

export function byScore(a: Finding, b: Finding): number {
  return (b.score ?? 0) - (a.score ?? 0);
}

/** The earliest first, and the id settles a tie. */
export function byDeadline(a: Finding, b: Finding): number {
  const deadline = (finding: Finding): number => finding.triage.fixBy ?? Number.MAX_SAFE_INTEGER;
  return deadline(a) - deadline(b) || a.id.localeCompare(b.id);
}

/** The wishes that share a ticket. Groups come in their turn, and the wishes in each most urgent first. */
export function groupRequests(requests: TicketRequest[]): NonEmpty<TicketRequest>[] {
  return [
    ...groupBy(
      requests.toSorted((a, b) => byUrgency(a.finding, b.finding)),
      ({ group }) => group,
    ).values(),
  ].toSorted((a, b) => byTurn(firstInTurn(a), firstInTurn(b)));
}

export function findingsOf(requests: NonEmpty<TicketRequest>): NonEmpty<Finding> {
  return mapNonEmpty(requests, ({ finding }) => finding);
}

/** The value that all findings share, if they do. */
export function shared<F, T>(findings: F[], valueOf: (finding: F) => T): T | undefined {
  const values = unique(findings.map(valueOf));
  return values.length === 1 ? values[0] : undefined;
}

export function dueDateOf(findings: Finding[], timeZone: string): string | undefined {
  const deadlines = findings.map(({ triage }) => triage.fixBy).filter(isPresent);
  return deadlines.length > 0 ? dayOf(Math.min(...deadlines), timeZone) : undefined;
}

/** One CVE can come as several findings, one for each weakness and package. */
export function vulnerabilitiesOf(findings: Finding[]): NonEmpty<Finding>[] {
  return [...groupBy(findings, (finding) => finding.vulnerabilities[0] ?? finding.id).values()];
}
