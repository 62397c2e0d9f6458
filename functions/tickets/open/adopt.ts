import { proveSignedIn } from '../../lib/jira/api.ts';
import { adoptedTicket, byIdentity } from '../../lib/jira/identify.ts';
import { findByLabels } from '../../lib/jira/issues.ts';
import { projectLabel } from '../../lib/jira/marks.ts';
import { mapConcurrently } from '../../lib/util/concurrent.ts';
import { indexIssues, LEDGER_CONCURRENCY, type TicketContext } from '../context.ts';

/** Takes the tickets with any of these labels into the ledger, and returns how many it did not know. */
export async function adoptByLabels(context: TicketContext, labels: string[]): Promise<number> {
  const found = [...byIdentity(await findByLabels(context.jira, labels))];
  const unknown = found.filter(([identity]) => (context.ticketStore.get(identity)?.state ?? 'void') === 'void');
  await indexIssues(
    context,
    unknown.map(([, issue]) => issue.id),
  );
  await mapConcurrently(unknown, LEDGER_CONCURRENCY, ([identity, issue]) =>
    context.ticketStore.save(identity, adoptedTicket(issue)),
  );
  if (unknown.length > 0) context.emit({ type: 'tickets-adopted', project: context.name, tickets: unknown.length });
  return unknown.length;
}

/** On first contact, the project may have tickets from another ledger: a laptop's, or one that was lost. */
export async function adoptOnFirstContact(context: TicketContext): Promise<void> {
  const { ledger, project } = context;
  if (await ledger.adopted.get(project.id)) return;
  const tickets = await adoptByLabels(context, [projectLabel(project.id)]);
  await proveSignedIn(context.jira);
  await ledger.adopted.put(project.id, { at: context.now(), tickets });
}
