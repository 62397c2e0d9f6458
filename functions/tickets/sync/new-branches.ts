/** The ledger's list of watched branches is as old as the last pass, so it is checked before a ticket is closed. */
import { allResolved } from '../../lib/tickets/members.ts';
import type { Situation } from '../../lib/tickets/situation.ts';
import { sourceKindOf } from '../../lib/model/source-kind.ts';
import type { TicketContext } from '../context.ts';

type Entry = Pick<Situation, 'identity' | 'ticket' | 'members'>;

function mayClose({ ticket, members }: Entry): boolean {
  return allResolved(members) && !ticket.closed?.resolved && !ticket.keptOpen;
}

/**
 * The identities of the tickets that look finished, but have a finding on a watched branch that no pass has read yet.
 * It makes no call unless a ticket may be about to close.
 */
export async function heldByNewBranches(context: TicketContext, all: Entry[]): Promise<string[]> {
  const { policy, project, source, ledger } = context;
  const closing = policy.lifecycle.close ? all.filter(mayClose) : [];
  if (closing.length === 0) return [];
  const current = sourceKindOf(project).isCopied
    ? (await ledger.projects.get(project.id))?.value
    : (await source.lookUpProjects([project.id])).projects[0];
  const branches = current?.branches.filter(({ id }) => !project.branches.some((known) => known.id === id)) ?? [];
  if (branches.length === 0) return [];
  const ids = closing.flatMap(({ members }) => members.map(({ id }) => id));
  const { findings, unreadable } = await source.readById({ ...project, branches }, ids);
  const mayBeThere = (id: string): boolean => findings.has(id) || unreadable.some((one) => (one.id ?? id) === id);
  return closing.filter(({ members }) => members.some(({ id }) => mayBeThere(id))).map(({ identity }) => identity);
}
