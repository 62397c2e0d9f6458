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
