/** Asks Jira once for the whole portfolio which tickets have changed, so that a sweep need not read those of each project. */

import { proveSignedIn } from '../lib/jira/api.ts';
import { searchMoved } from '../lib/jira/issues.ts';
import type { Ledger } from '../lib/ledger/ledger.ts';
import { namesOf } from '../lib/tickets/when-closed.ts';
import { type Issue, movedAt } from '../lib/model/issue.ts';
import { projectMessage } from '../lib/model/messages.ts';
import { isLive, type Ticket } from '../lib/model/ticket.ts';
import type { Runtime } from '../lib/runtime/runtime.ts';
import { mapConcurrently } from '../lib/util/concurrent.ts';
import { isBadRequest } from '../lib/util/errors.ts';
import { groupBy } from '../lib/util/lists.ts';
import { DAY_MS } from '../lib/util/time.ts';
import { type JiraConnection, LEDGER_CONCURRENCY } from './context.ts';
import { unsettle } from './last-sync.ts';

/** Each project's tickets are read once a day anyway. */
const MAX_LOOK_BACK_MS = 2 * DAY_MS;

/** Whether the ledger has a ticket as Jira shows it, or has no more interest in it. */
function isKnownAs({ closed }: Ticket, issue: Issue): boolean {
  if (!closed) return !issue.done;
  // Without the time of the last move, a second closing can look like the first.
  const isSameClosing =
    movedAt(issue) !== undefined && JSON.stringify(namesOf(issue).shown) === JSON.stringify(closed.shown);
  return closed.resolved || (issue.done && isSameClosing);
}

async function projectsWithNews(ledger: Ledger, issues: Issue[]): Promise<string[]> {
  const owners = new Map(
    (await ledger.issues.getMany(issues.map(({ id }) => id))).map(({ key, value }) => [key, value.projectId]),
  );
  const changed = await mapConcurrently(
    [...groupBy(issues, ({ id }) => owners.get(id))],
    LEDGER_CONCURRENCY,
    async ([projectId, own]) => {
      if (projectId === undefined) return [];
      const records = await ledger.of(projectId).tickets.getMany(own.flatMap(({ identity }) => identity ?? []));
      const byIdentity = new Map(records.map(({ key, value }) => [key, value]));
      const isNews = (issue: Issue): boolean => {
        const ticket = byIdentity.get(issue.identity ?? '');
        return isLive(ticket) && !isKnownAs(ticket, issue);
      };
      return own.some(isNews) ? [projectId] : [];
    },
  );
  return changed.flat();
}

export async function followJiraChanges(
  { ledger, queues, now }: Runtime,
  connection: JiraConnection,
  sentAt = Infinity,
): Promise<'superseded' | void> {
  const { jira } = connection;
  const startedAt = now();
  const lastAt = (await ledger.jiraSearches.get(jira.policy.url))?.value.at ?? 0;
  if (lastAt > sentAt) return 'superseded';
  let projectIds: string[];
  try {
    const issues = await searchMoved(jira, Math.min(startedAt - lastAt, MAX_LOOK_BACK_MS) + jira.policy.searchLag);
    if (issues.length === 0) await proveSignedIn(jira);
    projectIds = await projectsWithNews(ledger, issues);
  } catch (error) {
    if (!isBadRequest(error)) throw error;
    connection.warnOnce(`Jira refuses the search for changed tickets, so each sweep reads them all. ${error.message}`);
    projectIds = (await ledger.lastSyncs.list()).map(({ key }) => key);
  }
  // In the ledger first, so that the next sweep makes up for a message that is lost.
  await mapConcurrently(await ledger.lastSyncs.getMany(projectIds), LEDGER_CONCURRENCY, ({ key, value }) =>
    unsettle(ledger, key, value),
  );
  await queues.send(
    'tickets',
    projectIds.map((id) => projectMessage(id, now())),
  );
  return ledger.jiraSearches.put(jira.policy.url, { at: startedAt });
}
