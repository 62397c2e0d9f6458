/**
 * Brings a ticket that the first version stored up to date, where that takes the ticket's issue or findings. The codecs of
 * the ledger do the rest. An upgrade must write nothing by itself, so a ticket that this version would have treated
 * otherwise is put right only after a scan that started after the upgrade.
 */

import { fingerprint } from '../jira/markup.ts';
import { bySeverity, SEVERITIES, severityRank, type Severity } from '../model/finding.ts';
import { movedAt } from '../model/issue.ts';
import { closureOf, waitOf, type Closure, type Written } from '../model/ticket.ts';
import type { Lifecycle } from '../policy/lifecycle.ts';
import type { Policy } from '../policy/schema.ts';
import { isNonEmpty } from '../util/lists.ts';
import { capitalize, sameText } from '../util/text.ts';
import { SECOND_MS } from '../util/time.ts';
import { meaningOf, newClosure } from './closure.ts';
import { describedAsOutdated, describedOf, membersHash } from './described.ts';
import { openMembers, whyUnfollowed, type Situation } from './situation.ts';
import { closingNamesOf, unfollowed, type TicketEvent } from './state.ts';
import { summaryOf } from './text/summary.ts';
import { byDeadline, byScore } from './urgency.ts';
import { DECLINED } from './wording.ts';

/** Jira stamps the status and the resolution of one transition a moment apart. */
const SAME_MOMENT_MS = 5 * SECOND_MS;

/** The severity that the ticket was written for, from its summary or else from a priority that only a severity gives. */
function writtenSeverity({ jira, rules }: Policy, { issue }: Situation, written: Written): Severity | undefined {
  const summary = fingerprint(issue.summary) === written.summary ? issue.summary : '';
  const mayBeFromRule = rules.some(({ ticket }) => ticket?.priority === written.priority);
  return (
    SEVERITIES.find((one) => summary.startsWith(`[${capitalize(one)}] `)) ??
    SEVERITIES.find(
      (one) => written.priority !== undefined && !mayBeFromRule && jira?.priorities[one] === written.priority,
    )
  );
}

/** Works out what the ticket's text says of its findings, of which the first version kept no record. */
function withDescribed(policy: Policy, situation: Situation, written: Written): Written {
  const { findingBatches, summaryTemplate } = situation.ticket;
  // The first version knew no feeds, and ordered findings without regard to their weaknesses.
  const findings = openMembers(situation.members)
    .map(({ finding }) => ({ ...finding, risk: undefined }))
    .toSorted((a, b) => bySeverity(a, b) || byScore(a, b) || byDeadline(a, b));
  const described = describedOf(findings);
  if (written.summary === undefined || !isNonEmpty(findings)) return { ...written, described };
  const hasSameMembers = written.members === membersHash(findings.map(({ id }) => id));
  // If the members have changed, only those that it was opened for are known to be in the text.
  const inText = findings.filter(({ id }) => hasSameMembers || findingBatches[0]?.ids.includes(id));
  const severity = writtenSeverity(policy, situation, written);
  const rank = severity ? severityRank(severity) : 0;
  const isOutdated =
    inText.some((finding) => severityRank(finding.severity) < rank) ||
    (hasSameMembers &&
      written.summary !== fingerprint(summaryOf(findings, findingBatches[0]?.rule ?? '', summaryTemplate)));
  return isOutdated
    ? { ...written, described: { ...described, ...describedAsOutdated(inText, rank) }, awaitsScan: true }
    : { ...written, described };
}

/** Adds Jira's ids to a closing that was stored by its names alone. */
function withIds(lifecycle: Lifecycle, closure: Closure, situation: Situation, now: number): Closure {
  const { issue, progress } = situation;
  const { at, resolution, status, by } = closure;
  const isClosedAgain = issue.resolvedAt !== at && (movedAt(issue) ?? issue.resolvedAt ?? at) > at + SAME_MOMENT_MS;
  if (isClosedAgain) return newClosure(lifecycle, situation, now);
  const wasReadAsDone =
    resolution === undefined || lifecycle.doneResolutions.some((name) => sameText(name, resolution));
  const wasReadAsDeclined = by === 'person' && (!wasReadAsDone || DECLINED.test(status));
  const current = { ...closure, ...closingNamesOf(issue) };
  const isStillDeclined = meaningOf(lifecycle, current) === 'declined' && current.resolution === resolution;
  return wasReadAsDeclined && !isStillDeclined ? { ...current, notBefore: progress?.upgradedAt ?? 0 } : current;
}

/** The next event that brings the ticket up to date, if it needs one. */
export function upgradeOf(policy: Policy, situation: Situation, now: number): TicketEvent | undefined {
  const { ticket, issue, members, progress } = situation;
  const { written } = ticket;
  const closure = closureOf(ticket);
  if (issue.done)
    return closure && !closure.shown
      ? { type: 'seen-closed', closure: withIds(policy.lifecycle, closure, situation, now) }
      : undefined;

  const { upgradedAt = 0, latest = {} } = progress ?? {};
  const isScannedSince = upgradedAt === 0 || Object.values(latest).some(({ startedAt }) => startedAt > upgradedAt);
  if (written?.awaitsScan && isScannedSince)
    return { type: 'contents-changed', changes: { written: { ...written, awaitsScan: undefined } } };
  if (written?.described) return undefined;
  if (written && openMembers(members).length > 0)
    return { type: 'contents-changed', changes: { written: withDescribed(policy, situation, written) } };
  // A ticket that could not be followed before the upgrade is named by `status`, and gets no comment.
  const why = isScannedSince ? undefined : whyUnfollowed(situation);
  return why && why !== waitOf(ticket, 'unfollowed')?.why ? unfollowed(ticket, why, now) : undefined;
}
