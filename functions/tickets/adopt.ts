import { mapConcurrently } from '../lib/concurrent.ts';
import { proveSignedIn } from '../lib/jira/api.ts';
import { adoptedTicket, byIdentity } from '../lib/jira/identify.ts';
import { findByLabels } from '../lib/jira/issues.ts';
import { projectLabel } from '../lib/jira/marks.ts';
import { type Desk, indexIssues, LEDGER_CONCURRENCY } from './desk.ts';

/** Takes the tickets with any of these labels into the ledger, and returns how many it did not know. */
export async function adoptByLabels(desk: Desk, labels: string[]): Promise<number> {
  const found = [...byIdentity(await findByLabels(desk.jira, labels))];
  const unknown = found.filter(([identity]) => (desk.book.get(identity)?.state ?? 'void') === 'void');
  await indexIssues(
    desk,
    unknown.map(([, issue]) => issue.id),
  );
  await mapConcurrently(unknown, LEDGER_CONCURRENCY, ([identity, issue]) =>
    desk.book.save(identity, adoptedTicket(issue)),
  );
  if (unknown.length > 0) desk.report({ type: 'tickets-adopted', project: desk.name, tickets: unknown.length });
  return unknown.length;
}

/** On first contact, the project may have tickets from another ledger: a laptop's, or one that was lost. */
export async function adoptOnFirstContact(desk: Desk): Promise<void> {
  const { ledger, project } = desk;
  if (await ledger.adopted.get(project.id)) return;
  const tickets = await adoptByLabels(desk, [projectLabel(project.id)]);
  await proveSignedIn(desk.jira);
  await ledger.adopted.put(project.id, { at: desk.now(), tickets });
}
