import type { Branch, Project } from './project.ts';
import type { Risk } from './risk.ts';
import { ANY_TOOL } from './scan.ts';

export const SEVERITIES = ['critical', 'high', 'medium', 'low', 'informational'] as const;
export type Severity = (typeof SEVERITIES)[number];

export function severityOf(name: string | undefined): Severity | undefined {
  return SEVERITIES.find((severity) => severity === name?.toLowerCase());
}

export const FIX_BY_STATUSES = ['overdue', 'due-soon', 'on-track', 'not-set'] as const;
export type FixByStatus = (typeof FIX_BY_STATUSES)[number];
export const DUE_STATUSES: FixByStatus[] = ['overdue', 'due-soon'];

/** 0 is the most severe. A finding without a known severity sorts last. */
export function severityRank(severity: Severity | undefined): number {
  return severity === undefined ? SEVERITIES.length : SEVERITIES.indexOf(severity);
}

export function bySeverity(a: { severity?: Severity }, b: { severity?: Severity }): number {
  return severityRank(a.severity) - severityRank(b.severity);
}

/** The `dismissalReason` of a finding that a person has suppressed in the code or in the scanner's settings. */
export const SUPPRESSED = 'suppressed';

export type TriageField = 'status' | 'owner' | 'fixBy';

export interface Triage {
  /** `other` is a status that this version does not know. */
  status: 'not-triaged' | 'to-be-fixed' | 'dismissed' | 'other';
  statusSetAt?: number;
  dismissalReason?: string;
  owner?: string;
  fixBy?: number;
  fixBySetAt?: number;
  comment?: string;
  /** Fields that somebody has written, if only to clear them. */
  touched: TriageField[];
}

/** One change in a finding's triage history. */
export interface TriageWrite extends Pick<Triage, 'dismissalReason' | 'owner' | 'fixBy' | 'comment'> {
  at: number;
  status?: string;
}

export interface Component {
  name: string;
  version?: string;
  /** The name in its package manager, such as Maven coordinates. */
  coordinates?: string;
  /** The scanner's id for that package. */
  originId?: string;
  nearestUpgrade?: string;
  latestUpgrade?: string;
}

/** Long texts, read only when a ticket is written. All but `message`, `effect`, `helpUrl` and `evidence` are Markdown. */
export interface FindingText {
  /** What the scanner says of this very finding. */
  message?: string;
  helpUrl?: string;
  effect?: string;
  description?: string;
  technical?: string;
  solution?: string;
  workaround?: string;
  typeDescription?: string;
  typeRemediation?: string;
  evidence?: Evidence;
}

/** The scanner's answer to a question of the policy. Null: the finding lacks what was asked about. */
export type Answer = boolean | null;

/** One finding as one branch shows it. Its identity is the project plus `id`. Times are epoch milliseconds. */
export interface Finding {
  id: string;
  project: Project;
  branch?: Branch;
  /** Its page in the source, if that has pages. */
  url?: string;
  /** Where its code is, as far as that is known. */
  repository?: { url?: string; commit?: string };
  /** The scanner's own name. */
  scanner?: string;
  tool?: string;
  scanMode?: string;
  severity?: Severity;
  type?: string;
  /** The tool's own name for the check. */
  checker?: string;
  title?: string;
  cwes: number[];
  /** The source says that the finding is about a secret, whatever its type is called. */
  isSecret?: boolean;
  /** Its file or, for an imported package, the manifest. */
  path?: string;
  line?: number;
  /** Where the tool found it, in the tool's own words. */
  location?: string;
  language?: string;
  component?: Component;
  vulnerabilities: string[];
  score?: number;
  /** Only if it names an advisory and the policy uses a feed. */
  risk?: Risk;
  fixAvailable?: boolean;
  firstDetectedAt?: number;
  excluded: boolean;
  /** The scanner's own integration has exported it to a tracker. */
  exported: boolean;
  triage: Triage;
  /** The owners of its file by the project's CODEOWNERS, if the policy asks. */
  codeOwners?: string[];
  /** Whatever else the scanner reports, by its key in lower case. Without `text`, it may hold only those that the policy names. */
  properties?: ReadonlyMap<string, string>;
  text?: FindingText;
  extras?: Extras;
  /** By question. One that is missing has not been answered. */
  answers?: Partial<Record<string, Answer>>;
}

/** What sort of problem a finding is. */
export type Kind = Pick<Finding, 'type' | 'checker' | 'title' | 'cwes' | 'isSecret'>;

/** A finding on each watched branch that holds it, the default branch first. */
export type FindingPerBranch = [Finding, ...Finding[]];

/** Neither dismissed, nor excluded on every branch. */
export function isOpen(perBranch: FindingPerBranch): boolean {
  return perBranch[0].triage.status !== 'dismissed' && perBranch.some(({ excluded }) => !excluded);
}

/** Whether a scan is by the tool that reports this finding. */
export function scannedBy(finding: Finding, scan: { branchId?: string; tool: string; scanMode?: string }): boolean {
  const sameMode = finding.scanMode === undefined || finding.scanMode === scan.scanMode;
  const sameTool = scan.tool === ANY_TOOL || finding.tool === scan.tool;
  return finding.branch?.id === (finding.branch && scan.branchId) && sameTool && sameMode;
}

/** The most telling short answer to "where?". */
export function placeOf(finding: Finding): string | undefined {
  if (finding.component) return [finding.component.name, finding.component.version].filter(Boolean).join(' ');
  if (finding.path) return finding.line ? `${finding.path}:${finding.line}` : finding.path;
  return finding.location;
}

/** Ids go into filters, where a `*` would be a wildcard. */
export const FINDING_ID = /^[\w-]{1,36}$/;

// Extras: what a ticket can show of a finding beyond what a list of findings holds

export interface Snippet {
  /** Of the main event. */
  line?: number;
  event?: string;
  lines: [number: number, text: string][];
}

export interface Occurrence {
  id: string;
  location?: string;
  line?: number;
}

export interface DependencyPath {
  kind: 'direct' | 'transitive' | 'file';
  /** The packages on the way to the component, or the file that holds it. */
  steps: string[];
}

export interface Attack {
  label: string;
  segment?: string;
  target?: string;
  payload?: string;
}

export interface Evidence {
  method?: string;
  attacks: Attack[];
}

export interface Detection {
  event: 'first' | 'gone' | 'back';
  at?: number;
}

export interface Guidance {
  analysis: string;
  suggestedFix?: string;
}

export interface Extras {
  snippet?: Snippet;
  occurrences?: Occurrence[];
  dependencyPath?: DependencyPath[];
  evidence?: Evidence;
  /** Oldest first. */
  history?: Detection[];
  assist?: Guidance;
}

export const EXTRAS = ['snippet', 'occurrences', 'dependencyPath', 'evidence', 'history', 'assist'] as const;

export type Extra = (typeof EXTRAS)[number];

/** A condition of the policy that only the source can judge. */
export interface Question {
  kind: 'standard' | 'filter' | 'label' | 'riskFactor';
  text: string;
  /** Under `not`, where a "no" makes something happen and so must not be mistaken for a missing value. */
  negated: boolean;
}

/** Whether all findings of a project have the same answer. */
export function isAboutProject({ kind }: Question): boolean {
  return kind === 'label' || kind === 'riskFactor';
}

/** The text of a question about a risk factor. */
export function riskText(factor: string, category: string): string {
  return `${factor}: ${category}`;
}

/** Where a finding keeps the answer. */
export function answerKey({ kind, text }: Pick<Question, 'kind' | 'text'>): string {
  return `${kind} ${text}`;
}

/** Passwords, keys and credentials that stand in code, comments or configuration. */
const SECRET_CWES = new Set([13, 256, 258, 259, 260, 321, 522, 540, 541, 547, 555, 615, 798, 1392, 1393, 1394]);
const SECRET_WORDS =
  /hard.?coded|secret|(api|private|access).?(key|token)|(exposed|embedded|leaked|plain.?text|clear.?text).(credential|password|token|key)|(credential|password|token|key)s?.(in|exposure)\b/i;

/** Whether the code at this finding may be a secret itself. When in doubt, true. */
export function isAboutSecret({ cwes, type, title, checker, isSecret = false }: Kind): boolean {
  return isSecret || cwes.some((cwe) => SECRET_CWES.has(cwe)) || SECRET_WORDS.test([type, title, checker].join(' '));
}
