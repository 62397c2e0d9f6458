import type { Block, Document } from '../../jira/markup.ts';
import { code, document, fit, inlines, MAX_DOCUMENT_SIZE, paragraph, strong } from '../../jira/markup.ts';
import { LINK_PREFIX } from '../../model/change.ts';
import { type Finding, type Severity, SUPPRESSED } from '../../model/finding.ts';
import { isLicenceId } from '../../model/licence.ts';
import type { Project } from '../../model/project.ts';
import { sourceKindOf } from '../../model/source-kind.ts';
import type { WaitOf } from '../../model/ticket.ts';
import { groupBy, type NonEmpty } from '../../util/lists.ts';
import { capitalize } from '../../util/text.ts';
import { dayOf } from '../../util/time.ts';
import type { Member } from '../situation.ts';
import { shared } from '../urgency.ts';
import type { EntryName } from './entries.ts';
import { brief, byPlace, countEntries, entryKey, entryLine, listEntries, listOf, nameOfEntry } from './entries.ts';
import { upgradeAdvice } from './explanation.ts';
import { exploitedNote, scannerOf } from './facts.ts';

function comment(headline: string, explanation: string, details: Block[]): Document {
  return document(
    fit([paragraph(strong(`${capitalize(headline)}.`), ` ${explanation}`), ...details], MAX_DOCUMENT_SIZE - 100),
  );
}

function dismissalOf({ id, triage, project }: Finding): string {
  const { name, suppressing } = sourceKindOf(project);
  if (suppressing && triage.dismissalReason === SUPPRESSED) return `${suppressing.done} in ${name}`;
  if (isLicenceId(id) && triage.dismissalReason === SUPPRESSED) return 'dismissed by excluding the component';
  return `dismissed${triage.dismissalReason ? ` as ${brief(triage.dismissalReason)}` : ''}`;
}

function nameOf(member: Member): EntryName | undefined {
  return 'finding' in member ? nameOfEntry(member.finding) : member.name;
}

/** One member for each entry and state. Of several that were fixed, the last counts. */
function outcomesOf(members: Member[]): Member[] {
  const fixedAt = (member: Member): number => (member.state === 'fixed' && member.fixedAt) || 0;
  return [...groupBy(members, (member) => `${member.state} ${entryKey(member.id, nameOf(member))}`).values()].map(
    (alike) => alike.reduce((last, member) => (fixedAt(member) > fixedAt(last) ? member : last)),
  );
}

function scanOf({ fixedAt }: { fixedAt?: number }, timeZone: string): string {
  return fixedAt === undefined ? 'a completed scan' : `the scan of ${dayOf(fixedAt, timeZone)}`;
}

function outcomeOf(member: Member, timeZone: string): string {
  if (member.state === 'fixed') return `fixed, as ${scanOf(member, timeZone)} no longer finds it`;
  if (member.state !== 'dismissed') return member.state === 'unknown' ? 'not seen' : member.state;
  const { comment: why } = member.finding.triage;
  // The finding's last comment may be our own link to this ticket.
  const until = member.until === undefined ? '' : ` until ${dayOf(member.until, timeZone)}`;
  return `${dismissalOf(member.finding)}${until}${why && !why.includes(LINK_PREFIX) ? ` (${brief(why)})` : ''}`;
}

/** What is open comes first, and what is known only by its id last. */
function listMembers(members: Member[], remarkOn?: (member: Member) => string): Block[] {
  const rank = (member: Member): number => (member.state === 'open' ? 0 : nameOf(member) ? 1 : 2);
  const sorted = outcomesOf(members).toSorted((a, b) => rank(a) - rank(b) || byPlace(nameOf(a), nameOf(b)));
  return listOf(sorted, (member) => {
    const name = nameOf(member);
    const finding = 'finding' in member ? member.finding : undefined;
    const line = name ? entryLine(name, finding) : inlines('Finding ', code(member.id));
    return inlines(line, remarkOn && `: ${remarkOn(member)}`);
  });
}

function listOutcomes(members: Member[], timeZone: string): Block[] {
  return listMembers(members, (member) => outcomeOf(member, timeZone));
}

/** How a ticket's entries ended, such as "fixed" or "2 fixed, 1 dismissed". */
export function tally(members: Member[]): string {
  const outcomes = outcomesOf(members);
  const [only] = outcomes;
  if (only && outcomes.length === 1) return only.state === 'dismissed' ? dismissalOf(only.finding) : only.state;
  const counts = (['open', 'fixed', 'dismissed', 'excluded'] as const).map(
    (state) => [outcomes.filter((member) => member.state === state).length, state] as const,
  );
  return counts
    .filter(([count]) => count > 0)
    .map(([count, state]) => `${count} ${state}`)
    .join(', ');
}

export function resolvedComment(members: Member[], timeZone: string): Document {
  const scan = shared(outcomesOf(members), (member) => member.state === 'fixed' && scanOf(member, timeZone));
  return scan
    ? comment(tally(members), `${capitalize(scan)} no longer finds:`, listMembers(members))
    : comment(tally(members), 'Every finding on this ticket is fixed or dismissed.', listOutcomes(members, timeZone));
}

export function progressComment(members: Member[], timeZone: string): Document {
  return comment(tally(members), "This is where the ticket's findings stand now.", listOutcomes(members, timeZone));
}

export function reopenedComment(why: string, findings: Finding[], remark?: string): Document {
  return comment('open again', `${capitalize(why)}.${remark ? ` ${remark}` : ''}`, listEntries(findings));
}

export function overdueComment(dueDate: string, findings: Finding[], project: Project): Document {
  const { name, hasPages } = sourceKindOf(project);
  const isMovable = hasPages && !findings.some(({ id }) => isLicenceId(id));
  const later = isMovable ? ` To agree on a later date, change the fix-by date in ${name}.` : '';
  const explanation = `${countEntries(findings)} should have been fixed by ${dueDate}.${later}`;
  return comment('overdue', explanation, listEntries(findings));
}

export function worsenedComment(before: Severity | undefined, findings: NonEmpty<Finding>): Document {
  const [lead] = findings;
  const explanation = `Its severity in ${scannerOf(lead)} has risen${before ? ` from ${before}` : ''} to ${lead.severity}.`;
  return comment('more severe', explanation, [...listEntries(findings), ...upgradeAdvice(findings)]);
}

export function exploitedComment(findings: Finding[]): Document {
  return document([...exploitedNote(findings), ...upgradeAdvice(findings)]);
}

/** For a ticket whose description is a person's. */
export function upgradeComment(findings: NonEmpty<Finding>): Document {
  const explanation = `${capitalize(scannerOf(findings[0]))} now recommends another version.`;
  return comment('new upgrade advice', explanation, upgradeAdvice(findings));
}

/** For logs and plans, why a ticket can no longer be followed. */
export const UNFOLLOWED_BECAUSE = {
  excluded: 'its findings are excluded',
  absent: 'its findings are on no watched branch',
  'project-gone': 'its project is gone',
};

export function unfollowedComment(
  why: WaitOf<'unfollowed'>['why'],
  members: Member[],
  project: Project,
  timeZone: string,
): Document {
  const { name, isInLedger } = sourceKindOf(project);
  const gone = isInLedger
    ? "polaris-triage no longer has its project's scans."
    : `${name} no longer shows its project, which was deleted or is hidden from polaris-triage.`;
  const cause = {
    excluded: `What is left of its findings has been excluded in ${name}.`,
    absent: 'The watched branches have changed, and none of them holds what is left of its findings.',
    'project-gone': gone,
  }[why];
  const explanation = `${cause} That is no proof of a fix, so this ticket stays open. Close it if there is nothing left to do.`;
  return comment('no longer followed', explanation, why === 'project-gone' ? [] : listOutcomes(members, timeZone));
}

/** For a transition that Jira refuses without a comment. The reason has a comment of its own. */
export const TRANSITION_COMMENT = document([paragraph('Moved by polaris-triage.')]);
