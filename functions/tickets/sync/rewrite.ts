/** Writes a ticket's summary, description and due date anew, except where a person has edited them. */
import { descriptionOf } from '../../lib/tickets/text/description.ts';
import { fingerprint } from '../../lib/jira/markup/fingerprint.ts';
import { summaryOf } from '../../lib/tickets/text/summary.ts';
import { richText } from '../../lib/jira/dialect.ts';
import type { Edit } from '../../lib/jira/edit.ts';
import type { Issue } from '../../lib/model/issue.ts';
import type { Ticket } from '../../lib/model/ticket.ts';
import { isPermanent, messageOf } from '../../lib/util/errors.ts';
import { mapNonEmpty, unique } from '../../lib/util/lists.ts';
import type { Material } from './material.ts';
import { edit, save, type TicketSync } from './ticket-sync.ts';

type Texts = Record<'summary' | 'description', unknown>;

const MAX_UNCONFIRMED = 40;

/** Whether a field holds what we last wrote, and so not a person's edit. */
function isOurs({ written }: Ticket, field: keyof Texts | 'dueDate', shown: string | undefined): boolean {
  return shown === written?.[field] || written?.unconfirmed?.includes(shown ?? '') === true;
}

function textsOf({ context, ticket }: TicketSync, { findings, ...more }: Material): Texts {
  const rule = ticket.findingBatches[0]?.rule ?? '';
  const background = { rule, reason: ticket.reason, replaces: ticket.replaces, ...more };
  return {
    summary: summaryOf(findings, rule, ticket.summaryTemplate),
    description: richText(context.jira, descriptionOf(findings, background, context.policy.timeZone)),
  };
}

/** A firewall can refuse a description, which is not worth the other fields. */
async function editOrSkipDescription(sync: TicketSync, changes: Edit): Promise<string[]> {
  const { description, ...set } = changes.set ?? {};
  return edit(sync, changes).catch(async (error: unknown) => {
    const changed = isPermanent(error) && description ? await edit(sync, { ...changes, set }) : [];
    if (changed.length === 0) throw error;
    sync.context.warnOnce(`Jira refused the new description of ${sync.ticket.key}. ${messageOf(error)}`);
    return changed;
  });
}

/** Writes the texts that no person has edited, and returns which fields were written and what the texts now are. */
export async function rewrite(
  sync: TicketSync,
  issue: Issue,
  material: Material,
  { dueDate, raisePriority }: { dueDate: string | undefined; raisePriority: Edit['raisePriority'] },
): Promise<{ changed: string[]; fingerprints: Partial<Record<keyof Texts, string>> }> {
  const { context, ticket } = sync;
  const { findings } = material;
  const texts = textsOf(sync, material);
  const isDateStale = isOurs(ticket, 'dueDate', issue.dueDate) && issue.dueDate !== dueDate;
  const set: Record<string, unknown> = isDateStale ? { duedate: dueDate ?? null } : {};
  const fingerprints: Partial<Record<keyof Texts, string>> = {};
  for (const field of ['summary', 'description'] as const) {
    const [shown, wanted] = [fingerprint(issue[field]), fingerprint(texts[field])];
    if (shown === wanted) fingerprints[field] = wanted;
    else if (isOurs(ticket, field, shown)) set[field] = texts[field];
  }
  // If the answer is lost and the findings change again, these must not be taken for a person's.
  const sending = Object.entries(set).map(([field, value]) =>
    field === 'duedate' ? (dueDate ?? '') : fingerprint(value),
  );
  const unconfirmed = unique([...(ticket.written?.unconfirmed ?? []), ...sending]);
  if (ticket.written && sending.length > 0)
    await save(sync, { written: { ...ticket.written, unconfirmed: unconfirmed.slice(-MAX_UNCONFIRMED) } });
  const hasExtras = findings.some(({ extras }) => extras);
  try {
    const changed = await (hasExtras ? edit : editOrSkipDescription)({ ...sync, issue }, { set, raisePriority });
    for (const field of ['summary', 'description'] as const)
      if (changed.includes(field)) fingerprints[field] = fingerprint(texts[field]);
    return { changed, fingerprints };
  } catch (error) {
    if (!isPermanent(error) || !hasExtras) throw error;
    context.warnOnce(`Jira refused a description with extras, so it goes without them. ${error.message}`);
    return rewrite(
      sync,
      issue,
      { ...material, findings: mapNonEmpty(findings, (finding) => ({ ...finding, extras: undefined })) },
      { dueDate, raisePriority },
    );
  }
}
