import type { Member } from '../lifecycle/members.ts';
import type { Finding, Severity } from '../model/finding.ts';
import type { NonEmpty } from '../util/lists.ts';
import { capitalize, plural } from '../util/text.ts';
import { upgradeAdvice } from './description.ts';
import { fit, MAX_DOCUMENT_SIZE } from './document/fit.ts';
import {
  type Block,
  code,
  type Document,
  document,
  type Inline,
  inlines,
  paragraph,
  strong,
} from './document/nodes.ts';
import { brief, describeFinding, listFindings } from './facts.ts';

function comment(headline: string, explanation: string, details: Block[]): Document {
  return document(
    fit([paragraph(strong(`${capitalize(headline)}.`), ` ${explanation}`), ...details], MAX_DOCUMENT_SIZE - 100),
  );
}

function dismissalOf({ triage }: Finding): string {
  return `dismissed${triage.dismissalReason ? ` as ${brief(triage.dismissalReason)}` : ''}`;
}

function outcomeLine(member: Member): Inline[] {
  if (member.state === 'open') return inlines(describeFinding(member.finding), ' (open)');
  if (member.state !== 'dismissed')
    return inlines(code(member.id), `: ${member.state === 'unknown' ? 'not seen' : member.state}`);
  const { comment: why } = member.finding.triage;
  return inlines(describeFinding(member.finding), ` (${dismissalOf(member.finding)}${why ? `: ${brief(why)}` : ''})`);
}

/** How a ticket's findings ended, such as "fixed" or "2 fixed, 1 dismissed". */
export function tally(members: Member[]): string {
  const [only] = members;
  if (only && members.length === 1) return only.state === 'dismissed' ? dismissalOf(only.finding) : only.state;
  const counts = (['open', 'fixed', 'dismissed', 'excluded'] as const).map(
    (state) => [members.filter((member) => member.state === state).length, state] as const,
  );
  return counts
    .filter(([count]) => count > 0)
    .map(([count, state]) => `${count} ${state}`)
    .join(', ');
}

export function resolvedComment(members: Member[]): Document {
  const scanned = members.some(({ state }) => state === 'fixed')
    ? ' Fixed means that a completed scan no longer finds it.'
    : '';
  return comment(
    tally(members),
    `Every finding on this ticket is fixed or dismissed.${scanned}`,
    listFindings(members, outcomeLine),
  );
}

export function progressComment(members: Member[]): Document {
  const openFirst = members.toSorted((a, b) => Number(b.state === 'open') - Number(a.state === 'open'));
  return comment(
    tally(members),
    "This is where the ticket's findings stand now.",
    listFindings(openFirst, outcomeLine),
  );
}

export function reopenedComment(why: string, findings: Finding[], remark?: string): Document {
  return comment(
    'open again',
    `${capitalize(why)}.${remark ? ` ${remark}` : ''}`,
    listFindings(findings, describeFinding),
  );
}

export function overdueComment(dueDate: string, findings: Finding[]): Document {
  const explanation = `${plural(findings.length, 'finding')} should have been fixed by ${dueDate}. To agree on a later date, change the fix-by date in Polaris.`;
  return comment('overdue', explanation, listFindings(findings, describeFinding));
}

export function worsenedComment(before: Severity | undefined, findings: NonEmpty<Finding>): Document {
  const explanation = `Its severity in Polaris has risen${before ? ` from ${before}` : ''} to ${findings[0].severity}.`;
  return comment('more severe', explanation, [...listFindings(findings, describeFinding), ...upgradeAdvice(findings)]);
}

/** For a ticket whose description is a person's. */
export function upgradeComment(findings: Finding[]): Document {
  return comment('new upgrade advice', 'Polaris now recommends another version.', upgradeAdvice(findings));
}

export function strandedComment(why: 'excluded' | 'project-gone', members: Member[]): Document {
  const cause =
    why === 'excluded'
      ? 'What is left of its findings has been excluded in Polaris.'
      : 'Polaris no longer shows its project, which was deleted or is hidden from polaris-triage.';
  const explanation = `${cause} That is no proof of a fix, so this ticket stays open. Close it if there is nothing left to do.`;
  return comment('no longer followed', explanation, why === 'excluded' ? listFindings(members, outcomeLine) : []);
}

/** For a transition that Jira refuses without a comment. The reason has a comment of its own. */
export const TRANSITION_COMMENT = document([paragraph('Moved by polaris-triage.')]);
