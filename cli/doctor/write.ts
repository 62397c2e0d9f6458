/** `doctor --write`: proves the writes, on one finding and one test ticket, by the code that a pass uses. */
import { randomUUID } from 'node:crypto';
import { addComment, commentMarks } from '../../functions/lib/jira/comments.ts';
import { createIssues, fillScreen, screenFor } from '../../functions/lib/jira/create.ts';
import { editIssue } from '../../functions/lib/jira/edit.ts';
import { getIssue } from '../../functions/lib/jira/issues.ts';
import { document, paragraph } from '../../functions/lib/jira/markup.ts';
import type { Finding } from '../../functions/lib/model/finding.ts';
import type { Issue } from '../../functions/lib/model/issue.ts';
import { sourceIdOf, sourceKindOf } from '../../functions/lib/model/source-kind.ts';
import { type Reached, type SourceContext, type TriageCall, UnknownOutcome } from '../../functions/lib/model/source.ts';
import type { Policy } from '../../functions/lib/policy/schema.ts';
import { resolveTicket, type TicketRequest } from '../../functions/lib/policy/ticket.ts';
import { wholeScope } from '../../functions/lib/runtime/each-source.ts';
import { type Invocation, type Job, jobFor } from '../../functions/lib/runtime/job.ts';
import { applyChange, UNTRIAGED } from '../../functions/lib/sources/polaris/apply.ts';
import { closingGoal, reopeningGoal } from '../../functions/lib/tickets/workflow.ts';
import { fallbackIf, isPermanent, messageOf, SetupError } from '../../functions/lib/util/errors.ts';
import { createHalver } from '../../functions/lib/util/failures.ts';
import { isPresent, mapConcurrently } from '../../functions/lib/util/lists.ts';
import { is } from '../../functions/lib/util/rsql.ts';
import { DAY_MS, dayOf } from '../../functions/lib/util/time.ts';
import { type JiraConnection, walk } from '../../functions/tickets/commands.ts';
import { UsageError } from '../commands/options.ts';
import { CONCURRENT_PROJECTS, previewFor } from '../read-only.ts';
import { pickProjects } from '../selection.ts';
import { type Check, failed, independently, ok, warning } from './check.ts';
import { polarisOf } from './polaris.ts';

/** Not the label of real tickets, so that no pass takes the test ticket for one. */
const TEST_LABEL = 'polaris-triage-doctor';

interface Trial {
  job: Job;
  /** Makes a change to the finding in its source. */
  apply: (context: SourceContext, call: TriageCall, reached: Reached) => Promise<void>;
  finding: Finding;
  settings: TicketRequest['settings'] | undefined;
}

/** On Polaris, the comment is sent under the guard of a change of status, so that the trial proves the guard too. */
function applyUnderGuard(invocation: Invocation, { triage: { status } }: Finding): Trial['apply'] {
  const guards = status === 'not-triaged' ? UNTRIAGED : status === 'other' ? undefined : [is('triage:status', status)];
  return (context, call, reached) =>
    applyChange({ ...context, polaris: polarisOf(invocation) }, { ...call, guards }, reached);
}

export async function prepareTrial(invocation: Invocation, id: string, only: string | undefined): Promise<Trial> {
  const all = (await wholeScope(invocation)).results.filter((project) => sourceKindOf(project).hasPages);
  const found = await mapConcurrently(
    only === undefined ? all : pickProjects(all, only),
    CONCURRENT_PROJECTS,
    async (project) => {
      const read = invocation.sources.of(project).read(project, { ids: [id] });
      // The checks before this one name the projects that cannot be read.
      return (await read.catch(fallbackIf(isPermanent, undefined)))?.findings.get(id)?.[0];
    },
  );
  const finding = found.find(isPresent);
  if (!finding)
    throw new UsageError(
      `No watched branch in scope, in Polaris or Coverity, holds finding ${id}. Give a whole id from "plan --all"; one from Squore or an import cannot be used. Nothing was written.`,
    );
  const job = jobFor(invocation, finding.project);
  await job.source.recordScans?.(job, 'full');
  const rules = job.policy.rules.filter(({ enabled, ticket }) => enabled && ticket).slice(0, 1);
  return {
    job,
    finding,
    apply:
      sourceIdOf(finding.project) === 'polaris'
        ? applyUnderGuard(invocation, finding)
        : (...what) => job.source.applyChange(...what),
    settings: resolveTicket(job.policy, rules, { finding, isNew: true, now: job.now() })?.settings,
  };
}

export function describeTrial({ job, finding, settings }: Trial): string {
  const ticket = settings
    ? `, and open a test ticket in ${settings.project} that is commented on, closed, reopened and left closed`
    : '';
  return `This will comment on finding ${finding.id} in ${job.name}${ticket}.`;
}

export async function* checkTriage({ job, finding, apply }: Trial): AsyncGenerator<Check> {
  const comment = `Test comment by "polaris-triage doctor" at ${new Date(job.now()).toISOString()}.`;
  const call = { change: { kind: 'comment', comment } as const, branchId: finding.branch?.id, ids: [finding.id] };
  const problems: string[] = [];
  const reached: Reached = new Map();
  try {
    await apply({ ...job, problem: (_, message) => void problems.push(message) }, call, reached);
  } catch (error) {
    if (!isPermanent(error)) throw error instanceof UnknownOutcome ? error.cause : error;
    problems.push(`${error.message} Give the token's user the Contributor role there.`);
  }
  yield problems.length === 0 && reached.has(finding.id)
    ? ok(`Finding ${finding.id} in ${job.name} got a comment.`)
    : failed(`Finding ${finding.id} in ${job.name} could not be commented on. ${problems.join(' ')}`);
}

async function openTestTicket(
  { jira, screens }: JiraConnection,
  { job, finding }: Trial,
  settings: TicketRequest['settings'],
): Promise<Issue | string> {
  const screen = await screenFor(screens, settings, [settings.priority].filter(isPresent));
  if ('refused' in screen) return screen.refused;
  const request = { rule: 'doctor', reason: '', group: finding.id, finding, settings };
  const assignee = await (await previewFor(job)).assigneeOf(job, [request]);
  const filled = fillScreen(jira, screen, {
    settings,
    assignee: assignee.id,
    summary: 'Test ticket by polaris-triage doctor',
    description: document([
      paragraph('This ticket checks that polaris-triage can work in this project. It can be deleted.'),
    ]),
    labels: [TEST_LABEL],
    dueDate: dayOf(job.now() + DAY_MS, job.policy.timeZone),
  });
  if ('refused' in filled) return filled.refused;
  const coverage = { identity: 'doctor', projectId: job.project.id, rule: 'doctor', findings: ['doctor'] };
  const [result] = await createIssues(jira, [{ fields: filled.fields, coverage }], createHalver(isPermanent, 1));
  if (result?.outcome !== 'created') return result && 'error' in result ? messageOf(result.error) : 'It was not sent.';
  return (await getIssue(jira, result.id)) ?? `${result.key} was opened, but the token's user cannot see it.`;
}

async function* checkChanges({ jira }: JiraConnection, issue: Issue): AsyncGenerator<Check> {
  if (!issue.coverage)
    yield warning(`${issue.key} has lost its property, so a lost ledger could not be rebuilt from Jira.`);
  const mark = `doctor-${randomUUID()}`;
  await addComment(jira, issue.id, document([paragraph('Test comment by polaris-triage doctor.')]), mark);
  yield (await commentMarks(jira, issue.id)).has(mark)
    ? ok(`${issue.key} got a comment.`)
    : failed(
        `${issue.key} got a comment but not its property, so a comment whose answer is lost would be posted twice.`,
      );
  const { warnings } = await editIssue(jira, issue, { set: { summary: `${issue.summary} (edited)` } });
  yield* warnings.length > 0 ? warnings.map(warning) : [ok(`${issue.key} was edited.`)];
}

async function* checkMoves({ jira }: JiraConnection, { lifecycle }: Policy, opened: Issue): AsyncGenerator<Check> {
  const closing = { goal: closingGoal(lifecycle, [{ id: '', state: 'fixed' }]), fields: lifecycle.close?.fields ?? {} };
  const reopening = { goal: reopeningGoal(lifecycle), fields: lifecycle.reopen?.fields ?? {} };
  const moves = [
    { how: closing, verb: 'closed', key: 'close' },
    { how: reopening, verb: 'reopened', key: 'reopen' },
    { how: closing, verb: 'closed again', key: 'close' },
  ] as const;
  let issue = opened;
  for (const { how, verb, key } of moves) {
    const walked = await walk(jira, issue, how);
    issue = walked.issue;
    if (walked.obstacle) {
      const left = issue.done ? '' : ` Close ${issue.key} by hand.`;
      yield (lifecycle[key] ? failed : warning)(
        `${issue.key} cannot be ${verb}: ${walked.obstacle.why}. Set "lifecycle.${key}".${left}`,
      );
      return;
    }
    yield ok(`${issue.key} was ${verb}, and is in "${issue.status.name}".`);
  }
}

export async function* checkTestTicket(connection: JiraConnection, trial: Trial): AsyncGenerator<Check> {
  if (!trial.settings) return;
  const issue = await openTestTicket(connection, trial, trial.settings);
  if (typeof issue === 'string') throw new SetupError(`A test ticket in ${trial.settings.project} failed. ${issue}`);
  yield ok(`${issue.key} was opened as a test ticket.`);
  yield* independently(checkChanges(connection, issue), checkMoves(connection, trial.job.policy, issue));
}
