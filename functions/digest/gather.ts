import { DUE_STATUSES, isOpen, type FindingPerBranch } from '../lib/model/finding.ts';
import type { Project } from '../lib/model/project.ts';
import { sourceIdOf, type SourceId } from '../lib/model/source-kind.ts';
import { ticketsByFinding } from '../lib/model/ticket.ts';
import { holds, type ConditionInput } from '../lib/policy/conditions.ts';
import { channelKey, channelsOf, type Channel } from '../lib/policy/digest.ts';
import { matchesName } from '../lib/policy/globs.ts';
import { questionsIn } from '../lib/policy/questions.ts';
import type { Policy } from '../lib/policy/schema.ts';
import { askSource, withRisk } from '../lib/runtime/assess.ts';
import { withCodeOwners } from '../lib/runtime/code-owners.ts';
import { describeFailure, listFromEach, mapBySource } from '../lib/runtime/each-source.ts';
import { jobFor, type Invocation, type Job } from '../lib/runtime/job.ts';
import { isPermanent, RetryLater, ServiceError } from '../lib/util/errors.ts';
import { plural } from '../lib/util/text.ts';
import { isNewIn, mergeTallies, tallyProject, type Content, type Span, type Tally } from './content.ts';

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
  const tickets = ticketsByFinding((await job.projectLedger.tickets.list()).map(({ value }) => value));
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
      tally: mergeTallies(results.flatMap(({ tallies }) => tallies?.get(audience) ?? [])),
      span: audience.span,
      gaps: gaps.map(({ why }) => why),
      failedSources: sources,
      isFinal: sources.length === 0 && gaps.every(({ isTemporary }) => !isTemporary),
    };
  };
}
