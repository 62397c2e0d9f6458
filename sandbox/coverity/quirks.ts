/** Where Coverity's documents allow several readings, the sandbox can take each. */
export interface Quirks {
  /** Whether an issue that is dismissed and still found counts as closed. */
  dismissedAreClosed: boolean;
  /** Whether a branch's closed issues include those that its latest runs no longer find. */
  listsFixed: boolean;
  /** Whether a page names the latest runs of all analysers, or only those that found its issues. */
  namesRuns: 'all' | 'of-its-issues';
  /** A larger `page[limit]` is cut down to this. */
  maxPageSize: number;
  /** How long the lists of issues, and a history, take to show a change of triage. */
  listLagMs: number;
  historyLagMs: number;
  /** The member of a history's value that holds a comment. */
  commentMember: 'value' | 'display-value';
  jwtLifeMs: number;
  jwtNamesItsEnd: boolean;
  /** The answers for an issue without triage, and for a branch without runs. */
  noHistory: 'empty' | '404';
  noRuns: 'empty' | '404';
  /** Whether an application's relationship lists its projects, or only links to them. */
  applicationsListProjects: boolean;
  /** The guide's media type for the body of a write, or the spec's. */
  bodyType: 'application/vnd.api+json' | 'application/json';
  /** Whether the answer to a dismissal says that it waits for approval. */
  answerNamesApproval: boolean;
  /** Whether the history item of an approver's answer repeats the status. */
  approvalRepeatsStatus: boolean;
  clearingAnOwner: 'works' | 'refused' | 'ignored';
  /** Whether a severity's id is its name in lower case. */
  severityIdsAreNames: boolean;
  /** Whether the counts by owner have a row for issues without one. */
  countsUnassigned: boolean;
  maxKeysPerWrite: number;
}

export const USUAL_QUIRKS: Quirks = {
  dismissedAreClosed: true,
  listsFixed: true,
  namesRuns: 'all',
  maxPageSize: 500,
  listLagMs: 0,
  historyLagMs: 0,
  commentMember: 'value',
  jwtLifeMs: 3_600_000,
  jwtNamesItsEnd: true,
  noHistory: 'empty',
  noRuns: 'empty',
  applicationsListProjects: true,
  bodyType: 'application/vnd.api+json',
  answerNamesApproval: false,
  approvalRepeatsStatus: false,
  clearingAnOwner: 'works',
  severityIdsAreNames: true,
  countsUnassigned: true,
  maxKeysPerWrite: 1000,
};
