/** Picks the assignee of a ticket that is about to be opened. Nothing assigns one that exists. */
import type { Refusal } from '../../lib/jira/screens.ts';
import { findAssignable } from '../../lib/jira/users.ts';
import { candidatesOf, inPickOrder, needsLookUp, type Candidate } from '../../lib/policy/people.ts';
import type { Job } from '../../lib/runtime/job.ts';
import { createCache } from '../../lib/util/cache.ts';
import { isPermanent, MissingScope, RetryLater, ServiceError } from '../../lib/util/errors.ts';
import { MINUTE_MS } from '../../lib/util/time.ts';
import type { JiraConnection } from '../context.ts';
import type { PendingTicket } from './draft.ts';

/** After so many failed look-ups, the rest wait for the next invocation. */
const MAX_FAILURES = 5;

/** A group that the directory has not been asked about yet. */
export class NotSynced extends RetryLater {}

/** It throws what is worth trying again soon. A failed look-up never hands the ticket to the next candidate. */
export type Assign = (pending: PendingTicket) => Promise<PendingTicket | Refusal>;

/** For one invocation. */
export function createAssigner(context: Job & JiraConnection): Assign {
  const { jira, ledger, lookUps } = context;
  const groups = createCache<Awaited<ReturnType<typeof ledger.groups.get>>>(MINUTE_MS, context.now);
  const failures = new Map<string, unknown>();

  function lookUp(project: string, person: string): Promise<string | undefined> {
    const key = `${jira.policy.url} ${project} ${person.toLowerCase()}`;
    return lookUps(key, async () => {
      if (failures.has(key) || failures.size >= MAX_FAILURES) throw failures.get(key) ?? [...failures.values()][0];
      try {
        return await findAssignable(jira, project, person);
      } catch (error) {
        if (error instanceof ServiceError || error instanceof MissingScope) failures.set(key, error);
        throw error;
      }
    });
  }

  async function peopleFor(candidate: Candidate, ticket: string): Promise<string[] | Refusal> {
    if (typeof candidate === 'string') return [candidate];
    const group = (await groups(candidate.group, () => ledger.groups.get(candidate.group)))?.value;
    const waits = `The group "${candidate.group}" has not been synced yet.`;
    if (!group) throw new NotSynced(waits, 5 * MINUTE_MS);
    return group.members ? inPickOrder(group.members, ticket) : { refused: `${waits} ${group.failure}` };
  }

  async function pick(pending: PendingTicket): Promise<PendingTicket | Refusal> {
    const [{ settings, group }] = pending.requests;
    const candidates = candidatesOf(settings.assignee);
    for (const candidate of candidates) {
      const people = await peopleFor(candidate, context.project.id + group);
      if ('refused' in people) return people;
      for (const person of people) {
        const assignee = await lookUp(settings.project, person);
        if (assignee && !pending.refusedAssignees?.includes(assignee)) return { ...pending, assignee, person };
      }
    }
    const names = candidates.map((one) => (typeof one === 'string' ? one : `the group "${one.group}"`));
    context.warnOnce(
      `Tickets in ${settings.project} are left unassigned: Jira has nobody who can be assigned for ${names.join(' or ')}. Check "assignee" with "polaris-triage doctor".`,
    );
    return { ...pending, assignee: undefined };
  }

  return async (pending) => {
    const { assignee } = pending.requests[0].settings;
    const single = typeof assignee === 'string' ? assignee : undefined;
    if (!needsLookUp(assignee)) return { ...pending, assignee: single };
    try {
      return await pick(pending);
    } catch (error) {
      if (!(error instanceof MissingScope) && !isPermanent(error)) throw error;
      const why = `The assignee cannot be looked up. ${error.message}`;
      if (!single) return { refused: why };
      // With nobody else to choose, the ticket need not wait. On Data Center an address may be a user's name.
      if (jira.isCloud) context.warnOnce(`${why} The ticket is left unassigned.`);
      return { ...pending, assignee: jira.isCloud ? undefined : single };
    }
  };
}
