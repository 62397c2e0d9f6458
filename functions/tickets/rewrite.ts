/** Writes a ticket's summary, description and due date anew, except where a person has edited them. */
import { fingerprint } from '../lib/document/fingerprint.ts';
import { isPermanent, messageOf } from '../lib/errors.ts';
import type { Finding } from '../lib/finding.ts';
import { richText } from '../lib/jira/dialect.ts';
import type { Edit } from '../lib/jira/edit.ts';
import type { Issue } from '../lib/jira/issue.ts';
import type { Ticket } from '../lib/ledger/tickets.ts';
import { mapNonEmpty, type NonEmpty, unique } from '../lib/lists.ts';
import { descriptionOf } from '../lib/ticket/description.ts';
import { summaryOf } from '../lib/ticket/summary.ts';
import { edit, save, type Tending } from './tending.ts';

type Texts = Record<'summary' | 'description', unknown>;

const MAX_UNCONFIRMED = 40;

/** Whether a field holds what we last wrote, and so not a person's edit. */
function isOurs({ written }: Ticket, field: keyof Texts | 'dueDate', shown: string | undefined): boolean {
  return shown === written?.[field] || written?.unconfirmed?.includes(shown ?? '') === true;
}

function textsOf({ desk, ticket }: Tending, findings: NonEmpty<Finding>): Texts {
  const rule = ticket.cohorts[0]?.rule ?? '';
  const cause = { rule, reason: ticket.reason, replaces: ticket.replaces };
  return {
    summary: summaryOf(findings, rule, ticket.summaryTemplate),
    description: richText(desk.jira, descriptionOf(findings, cause, desk.policy.timeZone)),
  };
}

/** A firewall can refuse a description, which is not worth the other fields. */
async function editOrSkipDescription(tending: Tending, changes: Edit): Promise<string[]> {
  const { description, ...set } = changes.set ?? {};
  return edit(tending, changes).catch(async (error: unknown) => {
    const changed = isPermanent(error) && description ? await edit(tending, { ...changes, set }) : [];
    if (changed.length === 0) throw error;
    tending.desk.warnOnce(`Jira refused the new description of ${tending.ticket.key}. ${messageOf(error)}`);
    return changed;
  });
}

/** Writes the texts that no person has edited, and returns which fields were written and what the texts now are. */
export async function rewrite(
  tending: Tending,
  issue: Issue,
  findings: NonEmpty<Finding>,
  { dueDate, raisePriority }: { dueDate: string | undefined; raisePriority: Edit['raisePriority'] },
): Promise<{ changed: string[]; prints: Partial<Record<keyof Texts, string>> }> {
  const { desk, ticket } = tending;
  const texts = textsOf(tending, findings);
  const isDateStale = isOurs(ticket, 'dueDate', issue.dueDate) && issue.dueDate !== dueDate;
  const set: Record<string, unknown> = isDateStale ? { duedate: dueDate ?? null } : {};
  const prints: Partial<Record<keyof Texts, string>> = {};
  for (const field of ['summary', 'description'] as const) {
    const [shown, wanted] = [fingerprint(issue[field]), fingerprint(texts[field])];
    if (shown === wanted) prints[field] = wanted;
    else if (isOurs(ticket, field, shown)) set[field] = texts[field];
  }
  // If the answer is lost and the findings change again, these must not be taken for a person's.
  const sending = Object.entries(set).map(([field, value]) =>
    field === 'duedate' ? (dueDate ?? '') : fingerprint(value),
  );
  const unconfirmed = unique([...(ticket.written?.unconfirmed ?? []), ...sending]);
  if (ticket.written && sending.length > 0)
    await save(tending, { written: { ...ticket.written, unconfirmed: unconfirmed.slice(-MAX_UNCONFIRMED) } });
  const hasExtras = findings.some(({ extras }) => extras);
  try {
    const changed = await (hasExtras ? edit : editOrSkipDescription)({ ...tending, issue }, { set, raisePriority });
    for (const field of ['summary', 'description'] as const)
      if (changed.includes(field)) prints[field] = fingerprint(texts[field]);
    return { changed, prints };
  } catch (error) {
    if (!isPermanent(error) || !hasExtras) throw error;
    desk.warnOnce(`Jira refused a description with extras, so it goes without them. ${error.message}`);
    return rewrite(
      tending,
      issue,
      mapNonEmpty(findings, (finding) => ({ ...finding, extras: undefined })),
      { dueDate, raisePriority },
    );
  }
}
