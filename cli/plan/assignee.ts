/** Who would get a new ticket, for `plan` and `explain`. */
import { syncDirectory } from '../../functions/directory/sync.ts';
import type { Assessed } from '../../functions/lib/policy/decision.ts';
import { directorySettings } from '../../functions/lib/policy/directory.ts';
import { looksUpAssignees, needsLookUp } from '../../functions/lib/policy/people.ts';
import type { TicketRequest } from '../../functions/lib/policy/ticket.ts';
import type { Job } from '../../functions/lib/runtime/job.ts';
import type { Runtime } from '../../functions/lib/runtime/runtime.ts';
import { groupRequests } from '../../functions/lib/tickets/text/group.ts';
import { mayConcernOneItem } from '../../functions/lib/util/errors.ts';
import type { NonEmpty } from '../../functions/lib/util/lists.ts';
import { optionalSecret } from '../../functions/lib/util/secrets.ts';
import { openJiraConnection, type JiraConnection } from '../../functions/tickets/context.ts';
import { createAssigner, NotSynced, type Assign } from '../../functions/tickets/open/assign.ts';
import type { Placed } from '../../functions/tickets/open/placement.ts';

export interface Preview {
  placed: Placed;
  /** What to add to "ticket in SEC". Nothing, unless the assignee is looked up. */
  words: string;
}

export interface PreviewConnection extends JiraConnection {
  preview(job: Job, requests: NonEmpty<TicketRequest>): Promise<Preview>;
}

async function previewWith(assign: Assign, job: Job, placed: Placed): Promise<Preview> {
  function waits(why: string): Preview {
    job.problem('ticket-refused', `Tickets would wait for their assignee. ${why}`);
    return { placed, words: ' once its assignee is known' };
  }
  try {
    const result = await assign(placed);
    if ('refused' in result) return waits(result.refused);
    if (!needsLookUp(placed.requests[0].settings.assignee)) return { placed: result, words: '' };
    return { placed: result, words: result.assignee ? ` for ${result.person ?? result.assignee}` : ' unassigned' };
  } catch (error) {
    if (mayConcernOneItem(error)) return waits(error.message);
    if (!(error instanceof NotSynced)) throw error;
    job.emit({ type: 'warning', message: `${error.message} Set LDAP_PASSWORD to see who would be picked.` });
    return { placed, words: ' for a member of a group' };
  }
}

/**
 * For a read-only runtime; undefined without Jira or its token. With LDAP_PASSWORD, groups that are due are read anew;
 * without it, the ledger's copy counts.
 */
export async function openPreview(runtime: Runtime): Promise<PreviewConnection | undefined> {
  const connection = openJiraConnection(runtime);
  if (!connection || !(await optionalSecret(runtime.secrets, 'JIRA_API_TOKEN'))) return undefined;
  const assigners = new WeakMap<Job, Assign>();
  let synced: Promise<void> | undefined;
  async function sync(): Promise<void> {
    if (directorySettings(runtime.policy) && (await runtime.secrets.read('LDAP_PASSWORD')))
      await syncDirectory({ runtime, remainingMs: () => Infinity });
  }
  return {
    ...connection,
    async preview(job, requests) {
      await (synced ??= sync());
      const assign = assigners.get(job) ?? createAssigner({ ...job, ...connection });
      assigners.set(job, assign);
      return previewWith(assign, job, { identity: '', requests });
    },
  };
}

/** The words for one finding's ticket. Of the findings that share a ticket, the most urgent decides on its assignee. */
export async function assigneeWords(
  connection: PreviewConnection | undefined,
  job: Job,
  assessed: Assessed[],
  ticket: TicketRequest | undefined,
): Promise<string> {
  if (!ticket || !connection || !looksUpAssignees(job.policy)) return '';
  const requests = groupRequests(assessed.flatMap(({ decision }) => decision.ticket ?? [])).find(
    ([{ group }]) => group === ticket.group,
  );
  return requests ? (await connection.preview(job, requests)).words : '';
}
