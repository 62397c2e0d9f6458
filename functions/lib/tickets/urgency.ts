import { bySeverity, type Finding } from '../model/finding.ts';
import { isExploited } from '../model/risk.ts';
import type { TicketRequest } from '../policy/ticket.ts';
import { groupBy, isPresent, mapNonEmpty, unique, type NonEmpty } from '../util/lists.ts';
import { dayOf } from '../util/time.ts';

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

/** The finding that gives a ticket its turn under a limit. The requests come most urgent first. */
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

/** The requests that share a ticket. Groups come in their turn, and the requests in each most urgent first. */
export function groupRequests(requests: TicketRequest[]): NonEmpty<TicketRequest>[] {
  const mostUrgentFirst = requests.toSorted((a, b) => byUrgency(a.finding, b.finding));
  return [...groupBy(mostUrgentFirst, ({ group }) => group).values()].toSorted((a, b) =>
    byTurn(firstInTurn(a), firstInTurn(b)),
  );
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

/**
 * MITRE's 2024 CWE Top 25 Most Dangerous Software Weaknesses, in its order. Each row starts with the listed weakness.
 * The rest of the row is our own choice: near relatives under which scanners report the same sort of flaw.
 */
const TOP_25 = [
  [79, 80, 83, 87], // Cross-site scripting
  [787, 121, 122, 123, 124], // Out-of-bounds write
  [89, 564, 943, 90, 643], // SQL injection, and that of other query languages
  [352], // Cross-site request forgery
  [22, 23, 35, 36, 73], // Path traversal
  [125, 126, 127], // Out-of-bounds read
  [78, 88], // OS command injection
  [416, 415, 825], // Use after free
  [862, 425], // Missing authorization
  [434], // Unrestricted upload
  [94, 95, 96, 1336], // Code injection
  [20, 129], // Improper input validation
  [77, 917, 74], // Command injection
  [287, 295, 1390], // Improper authentication
  [269, 250], // Improper privilege management
  [502], // Deserialization of untrusted data
  [200, 201, 209, 532], // Exposure of sensitive information
  [863, 285, 639], // Incorrect authorization
  [918, 611], // Server-side request forgery, and XML external entities
  [119, 120, 805], // Buffer overflow
  [476], // NULL pointer dereference
  [798, 259, 321], // Hard-coded credentials
  [190, 191, 680], // Integer overflow
  [400, 770, 1333], // Uncontrolled resource consumption
  [306, 288], // Missing authentication
];

const RANKS = new Map(TOP_25.flatMap((row, rank) => row.map((cwe) => [cwe, rank] as const)));

/** That of the most dangerous of some weaknesses. 0 is the first, and all that are not listed share the last. */
export function weaknessRank(cwes: readonly number[]): number {
  return cwes.reduce((best, cwe) => Math.min(best, RANKS.get(cwe) ?? best), TOP_25.length);
}
