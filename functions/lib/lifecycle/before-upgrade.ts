/** Works out what a ticket's text says of its findings, where an earlier release kept no record of that. */
import { fingerprint } from '../document/fingerprint.ts';
import { type Finding, SEVERITIES, type Severity, severityRank } from '../finding.ts';
import type { Written } from '../ledger/tickets.ts';
import { isNonEmpty } from '../lists.ts';
import type { Policy } from '../policy/schema.ts';
import { capitalize } from '../text.ts';
import { byUrgency } from '../ticket/group.ts';
import { summaryOf } from '../ticket/summary.ts';
import { describedAsOutdated, describedOf, membersDigest } from './described.ts';
import type { Situation } from './situation.ts';

/** The severity that the ticket was written for, from its summary or else from a priority that only a severity gives. */
function writtenSeverity({ jira, rules }: Policy, { issue }: Situation, written: Written): Severity | undefined {
  const summary = fingerprint(issue.summary) === written.summary ? issue.summary : '';
  const isRules = rules.some(({ ticket }) => ticket?.priority === written.priority);
  return (
    SEVERITIES.find((one) => summary.startsWith(`[${capitalize(one)}] `)) ??
    SEVERITIES.find((one) => written.priority !== undefined && !isRules && jira?.priorities[one] === written.priority)
  );
}

export function describedBeforeUpgrade(
  policy: Policy,
  situation: Situation,
  written: Written,
  open: Finding[],
): Written {
  const { cohorts, summaryTemplate } = situation.ticket;
  const findings = open.toSorted(byUrgency);
  const described = describedOf(findings);
  if (written.summary === undefined || !isNonEmpty(findings)) return { ...written, described };
  const hasSameMembers = written.members === membersDigest(findings.map(({ id }) => id));
  // If the members have changed, only those that it was opened for are known to be in the text.
  const inText = findings.filter(({ id }) => hasSameMembers || cohorts[0]?.ids.includes(id));
  const severity = writtenSeverity(policy, situation, written);
  const rank = severity ? severityRank(severity) : 0;
  const isOutdated =
    inText.some((finding) => severityRank(finding.severity) < rank) ||
    (hasSameMembers && written.summary !== fingerprint(summaryOf(findings, cohorts[0]?.rule ?? '', summaryTemplate)));
  return isOutdated
    ? { ...written, described: { ...described, ...describedAsOutdated(inText, rank) }, awaitsScan: true }
    : { ...written, described };
}
