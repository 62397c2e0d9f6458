import { mapConcurrently } from '../lib/concurrent.ts';
import { isPermanent, RetryLater, ServiceError } from '../lib/errors.ts';
import { isOpen, type Sightings } from '../lib/finding.ts';
import { type Invocation, type Job, jobFor } from '../lib/job.ts';
import { ticketsByFinding } from '../lib/ledger/tickets.ts';
import { answerQuestions } from '../lib/polaris/answers.ts';
import { listDetectedSince, readById, readDue } from '../lib/polaris/findings.ts';
import { discoverProjects } from '../lib/polaris/portfolio.ts';
import { holds } from '../lib/policy/conditions.ts';
import { type Channel, channelsOf } from '../lib/policy/digest.ts';
import { questionsIn } from '../lib/policy/questions.ts';
import type { Policy } from '../lib/policy/schema.ts';
import { type Content, isNewIn, mergeTallies, type Span, type Tally, tallyProject } from './content.ts';

export interface Audience {
  channel: Channel;
  span: Span;
}

export interface Gathered {
  contentFor: (audience: Audience) => Content;
  /** No project failed in a way that may pass. */
  isSettled: boolean;
}

const CONCURRENT_PROJECTS = 8;

/** A finding goes to the digest of the first matching route that has one, and otherwise to the policy's own. */
function belongsTo({ channel, span }: Audience, sightings: Sightings, policy: Policy): boolean {
  const subject = { isNew: isNewIn(span, sightings), now: span.until };
  const route = policy.routes.find(
    ({ digest, when }) => digest && sightings.some((finding) => holds(when, { ...subject, finding })),
  );
  return channelsOf(route?.digest ?? policy.digest).some(
    ({ service, secret }) => service === channel.service && secret === channel.secret,
  );
}

async function tallyEach(job: Job, audiences: Audience[]): Promise<Map<Audience, Tally>> {
  const { polaris, project, policy } = job;
  job.checkTime();
  const due = await readDue(polaris, project);
  const recent = await listDetectedSince(polaris, project, Math.min(...audiences.map(({ span }) => span.since)));
  const others = await readById(
    polaris,
    project,
    recent.filter((id) => !due.findings.has(id)),
  );
  const found = [...due.findings.values(), ...others.findings.values()].filter(isOpen);
  if (found.length === 0) return new Map();

  const questions = policy.routes.flatMap(({ digest, when }) => (digest ? questionsIn(when) : []));
  const { withAnswers, failures } = await answerQuestions(job, questions, found.flat());
  // Without the answers, a finding could be shown to the wrong team.
  if (failures.length > 0) throw new ServiceError(failures.join(' '));
  const open = found.map(withAnswers);
  const tickets = ticketsByFinding((await job.own.tickets.list()).map(({ value }) => value));
  return new Map(
    audiences.map((audience) => {
      const own = open.filter((sightings) => belongsTo(audience, sightings, policy));
      return [audience, tallyProject(own, tickets, audience.span, policy)];
    }),
  );
}

/** Reads the portfolio once for all audiences. A project that cannot be read does not hold up the rest. */
export async function gather(invocation: Invocation, audiences: Audience[]): Promise<Gathered> {
  const { projects } = await discoverProjects(invocation.polaris, invocation.runtime.policy);
  const errors: Error[] = [];
  const tallies = await mapConcurrently(projects, CONCURRENT_PROJECTS, async (project) => {
    const job = jobFor(invocation, project);
    try {
      return await tallyEach(job, audiences);
    } catch (error) {
      if (!(error instanceof ServiceError || error instanceof RetryLater)) throw error;
      errors.push(error);
      job.report({ type: 'warning', project: job.name, message: `It is left out of the digest. ${error.message}` });
      return undefined;
    }
  });
  if (errors[0] && errors.length === projects.length) throw errors[0];
  return {
    contentFor: (audience) => ({
      tally: mergeTallies(tallies.flatMap((ofProject) => ofProject?.get(audience) ?? [])),
      span: audience.span,
      unreadProjects: errors.length,
    }),
    isSettled: errors.every(isPermanent),
  };
}
