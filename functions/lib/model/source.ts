/** All that the functions, the report and the commands know of a scanner. */
import type { AppliedChange, Change } from './change.ts';
import type { ProblemKind } from './events.ts';
import type { Extra, Finding, FixByStatus, Question, Severity, FindingPerBranch, TriageWrite } from './finding.ts';
import type { Pass } from './messages.ts';
import type { HandledScan } from './progress.ts';
import type { Branch, Project, ProjectNames } from './project.ts';
import type { Bookmarks, Delta, ScanList, ScanNotice } from './scan.ts';
import type { SourceId } from './source-kind.ts';

/**
 * A source is made of the roles below, and code that needs one role names only that role. Every read gives its whole
 * result or throws, since an empty list must never stand for a failure. `test/sources/contract.ts` tests each source.
 */
export interface Source
  extends ProjectLister, ScanLister, FindingReader, TriageWriter, TicketDetails, Recorder, QuestionAnswerer {
  id: SourceId;
  /** How many requests may be under way at once. */
  concurrency: number;
  figures: Figures;
}

export interface ProjectLister {
  /** Every project in scope. `isThorough` rules out shortcuts that could hide a project, and may cost more calls. */
  listProjects(options?: { isThorough?: boolean }): Promise<Discovery>;
  /** Those of the given projects that exist and, unless `ignoresScope`, are in scope. */
  lookUpProjects(ids: string[], options?: { ignoresScope?: boolean }): Promise<Discovery>;
  /** The project that CI knows by these names, if it is in scope. */
  findProject(names: ProjectNames): Promise<Project | undefined>;
  /** A look-up reads only the ledger, so a caller need not rely on an earlier description of a project. */
  hasFreeLookUps?: true;
  /** Its findings are read from a copy in the ledger, so the functions that write must never call its service. */
  isCopied?: true;
}

/** Lists completed scans. A list may end once it has reached the known scans. */
export interface ScanLister {
  /** The scans of all projects, or at least the latest scan of each. */
  listScans(knownIds: ReadonlySet<string>): Promise<ScanList<ScanNotice>>;
  listProjectScans(project: Project, knownIds: ReadonlySet<string>): Promise<ScanList>;
}

/** Selects among the findings that the latest scans of a project's watched branches hold. */
export type FindingQuery =
  /** Dismissed findings are included. */
  | { all: true }
  | { dismissed: true }
  /** `withText` adds the long texts that a ticket needs. */
  | { ids: Iterable<string>; withText?: boolean }
  /** The findings that have one of these fix-by statuses, or one of these ids. */
  | { due: FixByStatus[]; ids?: string[] };

export type IdQuery =
  | { all: true }
  | { due: FixByStatus[] }
  /** The findings that were first detected at or after a time. */
  | { detectedSince: number }
  /** The findings that one scan made new or resolved. */
  | { scanId: string; delta: Delta };

export interface FindingReader {
  read(project: Project, query: FindingQuery): Promise<Found>;
  /** A read by id goes through whole lists, so one read of many findings costs less than several smaller reads. */
  readsWholeLists?: true;
  /** A finding keeps its id when its file or its package's version changes, and so can leave its ticket's group. */
  followsMoves?: true;
  /** Costs less than `read`. With `bookmarks`, a list that ran out of time continues in the next invocation. */
  listIds(project: Project, query: IdQuery, bookmarks?: Bookmarks): Promise<string[]>;
  /** Whether a project, or one scan of it, holds any finding. It throws if the project may not be read. */
  hasFindings(project: Project, scanId?: string): Promise<boolean>;
  /** Whether a watched branch holds a finding, going by the finding's own history and not by a list. */
  isDetected(project: Project, id: string): Promise<boolean>;
}

export interface TriageWriter {
  /**
   * Makes one change, and leaves alone each finding that a person has changed since it was read. Findings are added to
   * `reached` as they are changed, so `reached` is right after an error too.
   */
  applyChange(context: SourceContext, call: TriageCall, reached: Reached): Promise<void>;
  /** For `plan`, from a source that learns more of a finding just before a write: the ids that the call would write to. */
  previewChange?(context: SourceContext, call: TriageCall): Promise<string[]>;
  /** For a source that records its changes in the ledger: records those of a call whose response was lost. */
  keepRecovered?(context: SourceContext, call: TriageCall, reached: Reached, sentAt: number): Promise<void>;
  /** A finding's triage history, oldest change first. */
  readTriageHistory(finding: Pick<Finding, 'id' | 'project' | 'branch'>): Promise<TriageWrite[]>;
  /** The id of the user who has an address. `warn` is called when the source has just said that there is no such user. */
  findUser?(address: string, warn: (message: string) => void): Promise<string | undefined>;
}

/** What a ticket can show beyond its findings. A ticket does without these details, so neither read ever fails. */
export interface TicketDetails {
  /** Takes each ticket's findings, most urgent first, and returns a function that gives a finding its extras. */
  readExtras?(context: SourceContext, tickets: WantedExtras[][]): Promise<(finding: Finding) => Finding>;
  /** The address of the repository that the project is connected to, if any. */
  readRepository?(context: SourceContext): Promise<string | undefined>;
}

/**
 * Copies into the ledger what a source's service cannot give on demand. The source's reads then use the copies. Each
 * method names the one function whose IAM role may make its writes.
 */
export interface Recorder {
  /** For evaluate, before each pass reads a project: stores the latest scans as snapshots, to tell what they changed. */
  recordScans?(context: SourceContext, pass: Pass): Promise<void>;
  /** For evaluate, before it decides on a project's findings: brings the project's labels and licences up to date. */
  refreshProject?(context: SourceContext, readScans: () => Promise<ScanState>): Promise<void>;
  /**
   * For poll: stores the projects' answers to `label` and `riskFactor`, if any are missing or old. Returns the ids of the
   * projects whose answers have changed.
   */
  refreshAnswers?(projects: Project[], isForced: boolean): Promise<Set<string>>;
}

/** What a pass knows of a project's scans. */
export interface ScanState {
  /** The latest scan of each series. */
  latest: HandledScan[];
  /** A person can exclude a component or change its licence without a scan, which only a full read shows. */
  isFull: boolean;
  /** Whether all that a branch's SCA scans have found is new. */
  isFirstScanned(branch: Branch): boolean;
}

export interface QuestionAnswerer {
  /** Judges the policy's conditions that only a service can, such as `filter`. Without this method they are unknown. */
  answerQuestions?(
    context: SourceContext,
    questions: Question[],
    findings: Finding[],
    asking: Asking,
  ): Promise<Answered>;
}

/** What a source is given for work of several steps in one project. */
export interface SourceContext {
  project: Project;
  problem(kind: ProblemKind, message: string): void;
  warn(message: string): void;
  /** Throws if the invocation is too near its end to start another step, after `firstMs` spent on something else. */
  checkTime(firstMs?: number): void;
}

export interface Discovery {
  projects: Project[];
  /** What is in scope and had to be left out. */
  warnings: string[];
}

export interface Unreadable {
  id?: string;
  why: string;
}

export interface Found {
  findings: Map<string, FindingPerBranch>;
  /** A finding that is unreadable on any branch is left out of `findings`. */
  unreadable: Unreadable[];
}

export function mergeFound(first: Found, second: Found): Found {
  return {
    findings: new Map([...first.findings, ...second.findings]),
    unreadable: [...first.unreadable, ...second.unreadable],
  };
}

/** One change for some findings of one branch. */
export interface TriageCall {
  change: Change;
  branchId?: string;
  ids: string[];
}

/** By id: the findings that a call changed. */
export type Reached = Map<string, Pick<AppliedChange, 'pending' | 'unconfirmed' | 'contested'>>;

/** Ends a message about a service that does not behave as its adapter assumes. */
export const REPORT_IT = 'Report it with "polaris-triage doctor --support-file <file>".';

/** Wraps the error of a write that may have been made, although `reached` does not show the write. */
export class UnknownOutcome extends Error {}

export interface Asking {
  /** The findings are the whole project, so whole lists cost less than asking by id. */
  isWhole?: boolean;
  /** The latest scan of each series. */
  latestScans: () => Promise<HandledScan[]>;
}

export interface Answered {
  /** Adds the answers to one of the findings that were asked about. */
  withAnswers: (perBranch: FindingPerBranch) => FindingPerBranch;
  /** Why some questions have no answer. */
  failures: string[];
}

/** A finding, and what its own rules and routes add to its ticket. */
export interface WantedExtras {
  finding: Finding;
  include: readonly Extra[];
}

/** What a source counts for the report, on a project's default branch. */
export interface Figures {
  /** By severity and triage status: of all findings, or of those with one fix-by status. */
  readCounts(project: Project, status?: FixByStatus): Promise<Count[]>;
  readScanCounts(project: Project): Promise<ScanCount[]>;
  /** The address of the narrowest page that lists some projects' open findings. */
  listUrl?: (projects: Project[], view: View) => string;
}

/** Reads a call's findings on the call's branch, or on all watched branches if that branch is no longer watched. */
export async function readAgain(
  source: Pick<FindingReader, 'read'>,
  project: Project,
  { branchId, ids }: Omit<TriageCall, 'change'>,
): Promise<Finding[]> {
  const branch = project.branches.find(({ id }) => id === branchId);
  const { findings } = await source.read(branch ? { ...project, branches: [branch] } : project, { ids });
  return [...findings.values()].map(([finding]) => finding);
}

export interface Count {
  severity: Severity | undefined;
  isDismissed: boolean;
  count: number;
  /** Rounded up. */
  averageAgeDays: number | undefined;
}

/** How many findings one scan had, dismissed ones included. */
export interface ScanCount {
  at: number;
  /** `sast`, `sca` or `ANY_TOOL`. */
  tool: string | undefined;
  toolId: string | undefined;
  count: number;
}

export interface View {
  severity?: Severity;
  statuses?: readonly FixByStatus[];
}
