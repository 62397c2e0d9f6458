import type { Survey } from '../../functions/evaluate/survey.ts';
import type { Jira } from '../../functions/lib/jira/api.ts';
import { fetchIssues } from '../../functions/lib/jira/issues.ts';
import type { Job } from '../../functions/lib/job.ts';
import { liveTickets, membersOf, type TicketRecord } from '../../functions/lib/ledger/tickets.ts';
import { toDismiss } from '../../functions/lib/lifecycle/closure.ts';
import { type Evidence, type Member, memberOf, openOf } from '../../functions/lib/lifecycle/members.ts';
import { nextMove, type Situation } from '../../functions/lib/lifecycle/next-move.ts';
import { tally } from '../../functions/lib/ticket/comments.ts';
import { vanishedMessage, wasDeclined } from '../../functions/tickets/vanished.ts';
import { inWords, type Step } from './step.ts';

const MAX_NOTES = 5;
const VERBS = {
  close: 'close',
  reopen: 'reopen',
  announce: 'comment on',
  disown: 'move new findings off',
  refresh: 'update',
  escalate: 'escalate',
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
  const reason = `${issue.key} was closed as "${issue.resolution}"`;
  return findings.length > 0 ? { ...about, kind: 'dismiss', action: 'dismiss', reason, findings } : undefined;
}

export async function lifecycleSteps(
  job: Job,
  found: Survey,
  jira: Jira,
  records: ReadonlyMap<string, TicketRecord>,
): Promise<Step[]> {
  const evidence: Evidence = {
    assessed: new Map(found.assessed.map((entry) => [entry.subject.sightings[0].id, entry])),
    unreadable: found.unreadable,
    absences: found.fixes.absences,
    latestScans: Object.values(found.scans.next.latest),
  };
  const live = liveTickets(records);
  const issues = await fetchIssues(
    jira,
    live.map(({ ticket }) => ticket.id),
  );
  return live.flatMap(({ identity, ticket }) => {
    const issue = issues.get(ticket.id);
    const members = membersOf(ticket).map((id) => memberOf(id, evidence));
    if (issue?.identity === identity) return stepFor(job, { ticket, issue, members }) ?? [];
    if (openOf(members).length > 0 && !wasDeclined(job, ticket))
      job.problem('held', vanishedMessage(job, jira, ticket));
    return [];
  });
}
