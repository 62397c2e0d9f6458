import type { Survey } from '../functions/evaluate/survey.ts';
import type { Jira } from '../functions/lib/jira/api.ts';
import { fetchIssues } from '../functions/lib/jira/issues.ts';
import type { Job } from '../functions/lib/job.ts';
import { membersOf, type Ticket } from '../functions/lib/ledger/tickets.ts';
import { toDismiss } from '../functions/lib/lifecycle/closure.ts';
import { type Evidence, memberOf } from '../functions/lib/lifecycle/members.ts';
import { nextMove, type Situation } from '../functions/lib/lifecycle/next-move.ts';
import { tally } from '../functions/lib/ticket/comments.ts';
import type { Step } from './plan-step.ts';

const MAX_NOTES = 5;
const VERBS = { close: 'close', reopen: 'reopen', announce: 'comment on', refresh: 'update', escalate: 'escalate' };

/** The first write that a ticket would get. */
function stepFor(job: Job, situation: Situation): Step | undefined {
  const { issue, members } = situation;
  let { ticket } = situation;
  let move = nextMove(job.policy, situation, job.now());
  for (let notes = 0; move?.kind === 'note' && notes < MAX_NOTES; notes++) {
    ticket = { ...ticket, ...move.changes };
    move = nextMove(job.policy, { ...situation, ticket }, job.now());
  }
  const about = { project: job.name, rule: 'lifecycle', example: issue.summary };
  if (move && move.kind !== 'note') {
    const reason = move.kind === 'escalate' ? 'overdue' : tally(members);
    return {
      ...about,
      kind: move.kind,
      action: `${VERBS[move.kind]} ${issue.key}`,
      reason,
      findings: members.map(({ id }) => id),
    };
  }
  const findings = toDismiss(job.policy.lifecycle, ticket, members).map(({ id }) => id);
  const reason = `${issue.key} was closed as "${issue.resolution}"`;
  return findings.length > 0 ? { ...about, kind: 'dismiss', action: 'dismiss', reason, findings } : undefined;
}

export async function lifecycleSteps(job: Job, found: Survey, jira: Jira, tickets: Ticket[]): Promise<Step[]> {
  const evidence: Evidence = {
    assessed: new Map(found.assessed.map((entry) => [entry.subject.sightings[0].id, entry])),
    unreadable: found.unreadable,
    absences: found.fixes.absences,
    latestScans: Object.values(found.scans.next.latest),
  };
  const live = tickets.filter(({ retired }) => !retired);
  const issues = await fetchIssues(
    jira,
    live.map(({ id }) => id),
  );
  return live.flatMap((ticket) => {
    const issue = issues.get(ticket.id);
    return (
      (issue && stepFor(job, { ticket, issue, members: membersOf(ticket).map((id) => memberOf(id, evidence)) })) ?? []
    );
  });
}
