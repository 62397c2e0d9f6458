import { fingerprint } from '../lib/document/fingerprint.ts';
import { fillScreen } from '../lib/jira/create-fields.ts';
import type { NewIssue } from '../lib/jira/create.ts';
import { identityLabel, PRODUCT_LABEL, projectLabel } from '../lib/jira/marks.ts';
import type { Refusal } from '../lib/jira/screens.ts';
import type { Job } from '../lib/job.ts';
import type { Claim } from '../lib/ledger/tickets.ts';
import { membersDigest } from '../lib/lifecycle/next-move.ts';
import { mapNonEmpty, unique } from '../lib/lists.ts';
import { descriptionOf } from '../lib/ticket/description.ts';
import { dueDateOf, findingsOf } from '../lib/ticket/group.ts';
import { summaryOf } from '../lib/ticket/summary.ts';
import type { Site } from './desk.ts';
import { readExtras } from './extras.ts';
import { cohortsOf, type Placed } from './placement.ts';

export interface Draft extends Placed, NewIssue {
  summary: string;
  /** What the ledger keeps of it. */
  record: Omit<Claim, 'state' | 'claimedAt'>;
}

/** Writes a ticket for its create screen. The most urgent finding's settings decide, and every finding's labels apply. */
export async function draft(desk: Job & Site, { identity, wishes }: Placed): Promise<Draft | Refusal> {
  const { project, policy } = desk;
  const [lead] = wishes;
  const screen = await desk.screens(lead.settings.project, lead.settings.issueType);
  if ('refused' in screen) return screen;

  const findings = findingsOf(wishes);
  const summary = summaryOf(findings, lead.rule, lead.settings.summary);
  const dueDate = dueDateOf(findings, policy.timeZone);
  // A ticket that is overdue from the start has its escalation built in, without a comment.
  const escalated = findings.some(({ triage }) => (triage.fixBy ?? Infinity) < desk.now());
  const onOverdue = escalated ? policy.lifecycle.onOverdue : undefined;
  const filled = fillScreen(desk.jira, screen, {
    settings: lead.settings,
    summary,
    description: descriptionOf(findings, lead, policy.timeZone),
    labels: unique([
      PRODUCT_LABEL,
      projectLabel(project.id),
      identityLabel(identity),
      ...wishes.flatMap(({ settings }) => settings.labels ?? []),
      ...(onOverdue?.labels ?? []),
    ]),
    dueDate,
    atLeast: onOverdue?.priority,
  });
  if ('refused' in filled) return filled;
  for (const warning of filled.warnings) desk.warnOnce(warning);
  const coverage = { identity, projectId: project.id, rule: lead.rule, findings: findings.map(({ id }) => id) };
  const written = {
    members: membersDigest(coverage.findings),
    dueDate,
    priority: lead.settings.priority,
    summary: fingerprint(summary),
    description: fingerprint(filled.fields.description),
  };
  const record = {
    cohorts: cohortsOf(wishes),
    reason: lead.reason,
    summaryTemplate: lead.settings.summary,
    written,
    escalated,
  };
  return { identity, wishes, summary, fields: filled.fields, coverage, record };
}

export function hasExtras({ wishes }: Placed): boolean {
  return wishes.some(({ finding }) => finding.extras);
}

export function withoutExtras({ identity, wishes }: Placed): Placed {
  const plain = mapNonEmpty(wishes, (wish) => ({
    ...wish,
    finding: { ...wish.finding, extras: undefined },
    settings: { ...wish.settings, include: undefined },
  }));
  return { identity, wishes: plain };
}

/** The drafts written again with their extras, which cost calls and so wait until the tickets are sure to be opened. */
export async function withExtras(desk: Job & Site, drafts: Draft[]): Promise<Draft[]> {
  const enrich = await readExtras(
    desk,
    drafts.map(({ wishes }) => wishes.map(({ finding, settings: { include = [] } }) => ({ finding, include }))),
  );
  const finished: Draft[] = [];
  for (const plain of drafts) {
    const wishes = mapNonEmpty(plain.wishes, (wish) => ({ ...wish, finding: enrich(wish.finding) }));
    const rich = hasExtras({ ...plain, wishes }) ? await draft(desk, { ...plain, wishes }) : plain;
    finished.push('refused' in rich ? plain : rich);
  }
  return finished;
}
