/** What a digest says, before it takes the form of a service. */

import { type ChatLine, type ChatMessage, fitsIn } from '../lib/chat/webhook.ts';
import { browseUrl } from '../lib/jira/api.ts';
import { DUE_STATUSES, type Finding, type FindingPerBranch, isOpen } from '../lib/model/finding.ts';
import { needMarks, type Project, projectName, shownName } from '../lib/model/project.ts';
import { codeUrl } from '../lib/model/repository.ts';
import { type SourceId, sourceIdOf, sourceTitle } from '../lib/model/source-kind.ts';
import { closureOf, type Ticket, ticketsByFinding } from '../lib/model/ticket.ts';
import { type ConditionInput, fixByStatus, holds } from '../lib/policy/conditions.ts';
import { type Channel, channelKey, channelsOf } from '../lib/policy/digest.ts';
import { matchesName } from '../lib/policy/globs.ts';
import { questionsIn } from '../lib/policy/questions.ts';
import type { Policy } from '../lib/policy/schema.ts';
import { sourcesOf } from '../lib/policy/scope.ts';
import { askSource, withRisk } from '../lib/runtime/assess.ts';
import { withCodeOwners } from '../lib/runtime/code-owners.ts';
import { describeFailure, listFromEach, mapBySource, type SourceFailure } from '../lib/runtime/each-source.ts';
import { type Invocation, type Job, jobFor } from '../lib/runtime/job.ts';
import { summaryOf } from '../lib/tickets/text/summary.ts';
import { byUrgency, dueDateOf } from '../lib/tickets/urgency.ts';
import { isPermanent, RetryLater, ServiceError } from '../lib/util/errors.ts';
import { groupBy, type NonEmpty, sum } from '../lib/util/lists.ts';
import { capitalize, formatCount, oneLine, plural, truncate } from '../lib/util/text.ts';
import { dayOf } from '../lib/util/time.ts';

const TOPICS = ['overdue', 'due-soon', 'new'] as const;
type Topic = (typeof TOPICS)[number];

const MAX_LINES = 10;

/** A ticket, or a finding that has none. */
interface Line extends ChatLine {
  findings: number;
  lead: Finding;
}

/** For each topic, how many findings it has and its most urgent lines. */
type Tally = Record<Topic, { findings: number; lines: Line[] }>;

/** A channel's new findings are those first detected from `since` and before `until`. */
interface Span {
  since: number;
  until: number;
}

function isNewIn({ since, until }: Span, perBranch: FindingPerBranch): boolean {
  const detectedAt = Math.min(...perBranch.map(({ firstDetectedAt }) => firstDetectedAt ?? -Infinity));
  return detectedAt >= since && detectedAt < until;
}

/** Neither service reads this text as markup. As a precaution, a zero-width space keeps a mention or a macro from forming. */
function inert(text: string, maxLength: number): string {
  return truncate(oneLine(text), maxLength).replace(/[@<{]/g, '$&\u200B');
}

function lineOf(findings: NonEmpty<Finding>, ticket: Ticket | undefined, policy: Policy): Line {
  const { jira, timeZone } = policy;
  const [lead] = findings;
  const due = dueDateOf(findings, timeZone);
  const what = summaryOf(findings, '', lead.severity ? '[{severity}] {title}' : '{title}');
  const name = shownName(lead.project, needMarks(sourcesOf(policy)), inert(projectName(lead.project), 80));
  const notes = [name, due && `due ${due}`, ticket && closureOf(ticket) && 'ticket closed'];
  return {
    ...(ticket && jira
      ? { label: inert(ticket.key, 40), url: browseUrl({ policy: jira }, ticket.key) }
      : { label: 'No ticket', url: lead.url ?? codeUrl(lead) }),
    text: `${inert(what, 140)} (${notes.filter(Boolean).join(', ')})`,
    findings: findings.length,
    lead,
  };
}

function tallyOf(linesOf: (topic: Topic) => Tally[Topic][]): Tally {
  const merged = (topic: Topic): Tally[Topic] => {
    const parts = linesOf(topic);
    return {
      findings: sum(parts, ({ findings }) => findings),
      lines: parts
        .flatMap(({ lines }) => lines)
        .toSorted((a, b) => byUrgency(a.lead, b.lead))
        .slice(0, MAX_LINES),
    };
  };
  return { overdue: merged('overdue'), 'due-soon': merged('due-soon'), new: merged('new') };
}

/** One project's open findings, by topic. A finding can be both new and due. */
export function tallyProject(
  open: FindingPerBranch[],
  tickets: ReadonlyMap<string, Ticket>,
  span: Span,
  policy: Policy,
): Tally {
  return tallyOf((topic) => {
    const findings = open
      .filter((perBranch) =>
        topic === 'new' ? isNewIn(span, perBranch) : fixByStatus(perBranch[0].triage.fixBy, span.until) === topic,
      )
      .map(([finding]) => finding)
      .toSorted(byUrgency);
    const groups = [...groupBy(findings, ({ id }) => tickets.get(id) ?? id).values()].slice(0, MAX_LINES);
    const lines = groups.map((group) => lineOf(group, tickets.get(group[0].id), policy));
    return [{ findings: findings.length, lines }];
  });
}

interface Content {
  tally: Tally;
  span: Span;
  /** For each project that could not be read in full, why. */
  gaps: string[];
  failedSources?: SourceFailure[];
}

export function isEmpty({ tally }: Content): boolean {
  return TOPICS.every((topic) => tally[topic].findings === 0);
}

function caveatOf({ gaps, failedSources = [] }: Content): string | undefined {
  const missing = [
    ...failedSources.map(({ source }) => sourceTitle(source)),
    ...(gaps.length > 0 ? [plural(gaps.length, 'project')] : []),
  ];
  if (missing.length === 0) return undefined;
  return `${capitalize(missing.join(' and '))} could not be read${gaps.length > 0 ? ' in full' : ''}, so this may be incomplete.`;
}

function messageWith(content: Content, timeZone: string, maxLines: number): ChatMessage {
  const { tally, span } = content;
  const headings = {
    overdue: 'Overdue',
    'due-soon': 'Due within 7 days',
    new: `New since ${dayOf(span.since, timeZone)}`,
  };
  const topics = TOPICS.filter((topic) => tally[topic].findings > 0);
  const counts = topics.map((topic) => `${formatCount(tally[topic].findings)} ${topic.replace('-', ' ')}`);
  return {
    title: `Security findings: ${counts.join(', ')}`,
    sections: topics.map((topic) => {
      const lines = tally[topic].lines.slice(0, maxLines);
      const rest = tally[topic].findings - sum(lines, ({ findings }) => findings);
      return {
        heading: `${headings[topic]}: ${plural(tally[topic].findings, 'finding')}`,
        lines,
        more: rest > 0 ? `And ${plural(rest, 'more finding')}.` : undefined,
      };
    }),
    caveat: caveatOf(content),
  };
}

/** The digest with as many lines as the service has room for. The counts always cover all findings. */
export function fittingMessage(service: Channel['service'], content: Content, timeZone: string): ChatMessage {
  for (let lines = MAX_LINES; ; lines--) {
    const message = messageWith(content, timeZone, lines);
    if (lines === 0 || fitsIn(service, message)) return message;
  }
}

// Reading the findings that each channel is told about.

/** A constant, since compiled globs are cached by their list. */
const ANY = ['*'];

function hasChannel(digest: Parameters<typeof channelsOf>[0], channel: Channel): boolean {
  return channelsOf(digest).some((named) => channelKey(named) === channelKey(channel));
}

/** A finding goes to the channels of the first matching route that has a digest, or else to the policy's own. */
function hearsOf(
  channel: Channel,
  policy: Policy,
  perBranch: FindingPerBranch,
  input: Omit<ConditionInput, 'finding'>,
): boolean {
  const route = policy.routes.find(
    ({ digest, when }) => digest && perBranch.some((finding) => holds(when, { ...input, finding })),
  );
  return hasChannel(route?.digest ?? policy.digest, channel);
}

/** Whether a channel could hear of some finding of a source, or of one of its projects, as far as their names tell. */
function mayHearOf(channel: Channel, policy: Policy, source: SourceId, project?: Project): boolean {
  for (const { when, digest } of policy.routes) {
    const { source: sources, application: applications = ANY, project: projects = ANY, ...others } = when;
    if (!digest || !(sources?.includes(source) ?? true)) continue;
    if (project && !(matchesName(applications, [project.application.name]) && matchesName(projects, [project.name])))
      continue;
    if (hasChannel(digest, channel)) return true;
    const takesAll = project !== undefined || (applications === ANY && projects === ANY);
    if (takesAll && Object.keys(others).length === 0) return false;
  }
  return hasChannel(policy.digest, channel);
}

export interface Audience {
  channel: Channel;
  span: Span;
  /** The span for a route's `delta` condition. All audiences share it, so that they agree on which route has a finding. */
  period: Span;
}

export interface Gathered extends Content {
  /** A retry would read no more, since every gap is permanent. */
  isFinal: boolean;
}

interface ProjectTallies {
  project: Project;
  tallies?: Map<Audience, Tally>;
  gap?: { why: string; isTemporary: boolean };
}

const CONCURRENT_PROJECTS = 8;

async function read(job: Job, audiences: Audience[]): Promise<ProjectTallies> {
  const { source, project, policy } = job;
  job.checkTime();
  // This source's findings come from the ledger. Before the first pass, an empty list would be taken for good news.
  if (source.recordScans && !(await job.ledger.progress.get(project.id)))
    return { project, gap: { why: 'No pass has read it yet.', isTemporary: true } };
  const due = await source.read(project, { due: DUE_STATUSES });
  const detectedSince = Math.min(...audiences.map(({ span }) => span.since));
  const recent = await source.listIds(project, { detectedSince });
  const others = await source.read(project, { ids: recent.filter((id) => !due.findings.has(id)) });
  const found = [...due.findings.values(), ...others.findings.values()].filter(isOpen);
  const unreadable = new Set([...due.unreadable, ...others.unreadable].map(({ id }) => id)).size;
  const gap =
    unreadable > 0 ? { why: `${plural(unreadable, 'finding')} cannot be read.`, isTemporary: false } : undefined;
  if (found.length === 0) return { project, gap };

  const questions = policy.routes.flatMap(({ digest, when }) => (digest ? questionsIn(when) : []));
  const { withAnswers, failures } = await askSource(job, questions, found.flat());
  // Without the answers, a finding could be shown to the wrong team.
  if (failures.length > 0) return { project, gap: { why: failures.join(' '), isTemporary: true } };
  const open = await withCodeOwners(job, await withRisk(job, found.map(withAnswers)));
  const tickets = ticketsByFinding(await job.projectLedger.tickets.values());
  const tallyFor = ({ channel, span, period }: Audience): Tally => {
    const own = open.filter((perBranch) =>
      hearsOf(channel, policy, perBranch, { isNew: isNewIn(period, perBranch), now: period.until }),
    );
    return tallyProject(own, tickets, span, policy);
  };
  return { project, gap, tallies: new Map(audiences.map((audience) => [audience, tallyFor(audience)])) };
}

/** Reads the portfolio once for all audiences. A project or a source that cannot be read does not hold up the rest. */
export async function gather(invocation: Invocation, audiences: Audience[]): Promise<(audience: Audience) => Gathered> {
  const { policy, emit } = invocation.runtime;
  const scope = await listFromEach(invocation.sources.all, async (source) => (await source.listProjects()).projects);
  if (scope.results.length === 0)
    emit({ type: 'warning', message: 'No project is in scope, so the digest has nothing to say. Check "scope".' });
  const isHeardBy = ({ channel }: Audience, project: Project): boolean =>
    mayHearOf(channel, policy, sourceIdOf(project), project);
  const heard = scope.results.filter((project) => audiences.some((audience) => isHeardBy(audience, project)));
  const { results, failures } = await mapBySource(heard, CONCURRENT_PROJECTS, async (project) => {
    const job = jobFor(invocation, project);
    const result = await read(job, audiences).catch((error: unknown): ProjectTallies => {
      if (!(error instanceof ServiceError || error instanceof RetryLater)) throw error;
      return { project, gap: { why: error.message, isTemporary: !isPermanent(error) } };
    });
    if (result.gap) job.warn(`It is not in the digest in full. ${result.gap.why}`);
    return result;
  });
  const failed = [...scope.failures, ...failures];
  for (const failure of failed) emit({ type: 'warning', message: describeFailure(failure) });
  return (audience) => {
    const sources = failed.filter(({ source }) => mayHearOf(audience.channel, policy, source));
    const gaps = results.flatMap(({ project, gap }) => (gap && isHeardBy(audience, project) ? [gap] : []));
    return {
      tally: tallyOf((topic) => results.flatMap(({ tallies }) => tallies?.get(audience)?.[topic] ?? [])),
      span: audience.span,
      gaps: gaps.map(({ why }) => why),
      failedSources: sources,
      isFinal: sources.length === 0 && gaps.every(({ isTemporary }) => !isTemporary),
    };
  };
}
