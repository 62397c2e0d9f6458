import type { Evaluation } from '../../functions/evaluate/decide.ts';
import type { Jira } from '../../functions/lib/jira/api.ts';
import { lastUpgrade } from '../../functions/lib/model/progress.ts';
import { liveTickets, type TicketRecord } from '../../functions/lib/model/ticket.ts';
import { releaseCommand, type Job } from '../../functions/lib/runtime/job.ts';
import { toDismiss } from '../../functions/lib/tickets/closure.ts';
import { vanishedConcern } from '../../functions/lib/tickets/concerns.ts';
import type { Evidence, Member } from '../../functions/lib/tickets/members.ts';
import { nextMove } from '../../functions/lib/tickets/next-move.ts';
import { situationOf, type Situation } from '../../functions/lib/tickets/situation.ts';
import { tally } from '../../functions/lib/tickets/text/comments.ts';
import { mapConcurrently } from '../../functions/lib/util/concurrent.ts';
import { findIssues, recordFor } from '../../functions/tickets/locate.ts';
import { completeIssue } from '../../functions/tickets/sync/moves.ts';
import { isNeeded } from '../../functions/tickets/sync/sync.ts';
import { inWords, type Step } from './step.ts';

const MAX_NOTES = 8;
const VERBS = {
  close: 'close',
  reopen: 'reopen',
  announce: 'comment on',
  disown: 'move new findings off',
  refresh: 'update',
  escalate: 'escalate',
  strand: 'comment on',
};

/** The first write that a ticket would get. */
function stepFor(job: Job, situation: Situation): Step | undefined {
  const { issue, members } = situation;
  let { ticket } = situation;
  let move = nextMove(job.policy, situation, job.now());
  for (let notes = 0; move?.kind === 'note' && notes < MAX_NOTES; notes++) {
    ticket = { ...ticket, ...move.changes };
    move = nextMove(job.policy, { ...situation, ticket }, job.now());
  }
  const about = { project: job.name, rule: 'lifecycle' };
  const listed = (some: Member[]): Step['findings'] =>
    some.map((member) => ('finding' in member ? inWords(member.finding) : { id: member.id, what: issue.summary }));
  if (move && move.kind !== 'note') {
    const reason = move.kind === 'escalate' ? 'overdue' : tally(members);
    return {
      ...about,
      kind: move.kind,
      action: `${VERBS[move.kind]} ${issue.key}`,
      reason,
      findings: listed(members),
    };
  }
  const findings = listed(toDismiss(job.policy.lifecycle, ticket, members));
  const reason = `${issue.key} was closed as "${issue.resolution?.name}"`;
  return findings.length > 0 ? { ...about, kind: 'dismiss', action: 'dismiss', reason, findings } : undefined;
}

export async function lifecycleSteps(
  job: Job,
  evaluation: Evaluation,
  jira: Jira,
  records: ReadonlyMap<string, TicketRecord>,
): Promise<Step[]> {
  const evidence: Evidence = {
    assessed: new Map(evaluation.assessed.map((entry) => [entry.input.sightings[0].id, entry])),
    unreadable: evaluation.unreadable,
    absences: evaluation.fixes.absences,
    latestScans: Object.values(evaluation.scans.next.latest),
    returned: { ...evaluation.stored.progress?.returned, ...evaluation.reported.returned },
    upgradedAt: lastUpgrade(evaluation.stored.progress),
  };
  const live = liveTickets(records);
  const { issues, errors } = await findIssues(jira, live);
  const steps = await mapConcurrently(live, jira.policy.concurrency, async ({ identity, ticket }) => {
    const [issue, error] = [issues.get(identity), errors.get(identity)];
    const known = situationOf({ identity, ticket: issue ? recordFor(ticket, issue) : ticket }, evidence, undefined);
    if (error) job.problem('ticket-refused', `${ticket.key} cannot be read. ${error.message}`);
    else if (!issue && isNeeded(job, known)) job.problem('held', vanishedConcern(ticket, releaseCommand(job)).message);
    if (!issue) return [];
    const move = nextMove(job.policy, { ...known, issue }, job.now());
    const current = move && issue.done ? await completeIssue(jira, job.policy, { ...known, issue }, move) : issue;
    return stepFor(job, { ...known, issue: current ?? issue }) ?? [];
  });
  return steps.flat();
}
