/** Works out what a ticket's text says of its findings, where an earlier release kept no record of that. */
import { fingerprint } from '../jira/markup/fingerprint.ts';
import { byDeadline, byScore } from './text/group.ts';
import { summaryOf } from './text/summary.ts';
import { bySeverity, type Finding, SEVERITIES, type Severity, severityRank } from '../model/finding.ts';
import type { Written } from '../model/ticket.ts';
import type { Policy } from '../policy/schema.ts';
import { isNonEmpty } from '../util/lists.ts';
import { capitalize } from '../util/text.ts';
import { describedAsOutdated, describedOf, membersHash } from './described.ts';
import type { Situation } from './situation.ts';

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

export function describedBeforeUpgrade(
  policy: Policy,
  situation: Situation,
  written: Written,
  open: Finding[],
): Written {
  const { findingBatches, summaryTemplate } = situation.ticket;
  // The order in which that release wrote them, which took no account of their weaknesses. Nor did it know the feeds.
  const findings = open
    .map((finding) => ({ ...finding, risk: undefined }))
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
