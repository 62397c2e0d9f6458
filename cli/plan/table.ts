import stringWidth from 'string-width';
import { groupBy, sum } from '../../functions/lib/util/lists.ts';
import { oneLine, plural, truncate } from '../../functions/lib/util/text.ts';
import { noticeLines } from '../outcome.ts';
import { styled } from '../terminal.ts';
import type { Plan } from './plan.ts';
import type { Step } from './steps.ts';

const MAX_ROWS_PER_PROJECT = 40;
const MAX_PLACE_LENGTH = 36;
/** Enough for `explain`. */
const SHORT_ID_LENGTH = 8;

/** Plain columns. They are as wide as their widest cell shows on a terminal. */
function tableLines(head: string[], rows: string[][]): string[] {
  const cells = [head, ...rows].map((row) => row.map(oneLine));
  const widths = head.map((_, column) =>
    cells.reduce((widest, row) => Math.max(widest, stringWidth(row[column] ?? '')), 0),
  );
  return cells.map((row) =>
    row
      .map((cell, column) => `  ${cell}${' '.repeat((widths[column] ?? 0) - stringWidth(cell))}`)
      .join('')
      .trimEnd(),
  );
}

function describe({ what, where }: Step['findings'][number], isWhole: boolean): string {
  if (!where) return what;
  if (isWhole) return `${what} in ${where}`;
  return `${truncate(what, 40)} in ${where.length <= MAX_PLACE_LENGTH ? where : `…${where.slice(-MAX_PLACE_LENGTH).replace(/^[^/]*(?=\/)/, '')}`}`;
}

function rowsOf({ action, rule, reason, findings, fitsToday, isHeld }: Step, showsAll: boolean): string[][] {
  const remark = fitsToday === false ? ' (later)' : isHeld ? ' (held)' : '';
  const more = !showsAll && findings.length > 1 ? ` and ${findings.length - 1} more` : '';
  return findings.slice(0, showsAll ? undefined : 1).map((finding, index) => {
    const id = showsAll ? finding.id : finding.id.slice(0, SHORT_ID_LENGTH);
    return index === 0
      ? [id, action + remark, describe(finding, showsAll) + more, `${rule}: ${reason}`]
      : [id, '', describe(finding, showsAll), ''];
  });
}

function projectLines(project: string, steps: Step[], showsAll: boolean): string[] {
  const shown = showsAll ? steps : steps.slice(0, MAX_ROWS_PER_PROJECT);
  const more = steps.length > shown.length ? [`  and ${steps.length - shown.length} more, which --all lists`] : [];
  return [
    styled('bold', project),
    ...tableLines(
      ['ID', 'ACTION', 'FINDINGS', 'WHY'],
      shown.flatMap((step) => rowsOf(step, showsAll)),
    ),
    ...more,
    '',
  ];
}

function totalLines(title: string, totals: Plan['byRule']): string[] {
  const rows = Object.entries(totals).map(([name, { dismissals, otherChanges, tickets, ticketChanges }]) =>
    [name, dismissals, otherChanges, tickets, ticketChanges].map(String),
  );
  return rows.length > 0
    ? [...tableLines([title, 'DISMISSALS', 'OTHER TRIAGE', 'NEW TICKETS', 'TICKET CHANGES'], rows), '']
    : [];
}

/** The tickets that wait for a limit, by Jira project. A backlog can have thousands. */
function laterLines({ steps }: Plan): string[] {
  const overLimit = steps.filter(({ fitsToday }) => fitsToday === false);
  const later = groupBy(overLimit, ({ jiraProject = '' }) => jiraProject);
  const rows = [...later].map(([name, own]) =>
    [name, own.length, sum(own, ({ findings }) => findings.length)].map(String),
  );
  return rows.length > 0 ? [...tableLines(['JIRA PROJECT', 'LATER TICKETS', 'FINDINGS'], rows), ''] : [];
}

function limitLines({ steps }: Plan, showsAll: boolean): string[] {
  const later = steps.filter(({ fitsToday }) => fitsToday === false).length;
  const today = steps.filter(({ fitsToday }) => fitsToday).length;
  if (later === 0) return [];
  const projects = new Set(steps.filter(({ kind }) => kind === 'ticket').map(({ project }) => project));
  const isShared = today > 0 && projects.size > 1 && steps.some(({ overLimit }) => overLimit === 'ticketsPerDay');
  return [
    `Today's limits leave room for ${plural(today, 'ticket')}, and keep back ${showsAll ? `the ${later} marked "later"` : `${later}, which --all lists`}.` +
      (isShared ? ' Projects run side by side, so a pass may share that room between them differently.' : ''),
  ];
}

function unmatchedLines({ unmatchedRules, unmatchedRoutes, isPartial }: Plan): string[] {
  return Object.entries({ Rules: unmatchedRules, Routes: unmatchedRoutes })
    .filter(([, names]) => names.length > 0)
    .map(([kind, names]) =>
      oneLine(`${kind} that match no open finding${isPartial ? ' in these projects' : ''}: ${names.join(', ')}.`),
    );
}

export function planLines(plan: Plan, showsAll = false): string[] {
  const { findingsRead, projects, totals } = plan;
  const listed = plan.steps.filter(({ fitsToday }) => showsAll || fitsToday !== false);
  return [
    ...[...groupBy(listed, ({ project }) => project)].flatMap(([project, steps]) =>
      projectLines(project, steps, showsAll),
    ),
    ...laterLines(plan),
    ...totalLines('RULE', plan.byRule),
    ...totalLines('PROJECT', plan.byProject),
    `Read ${plural(findingsRead, 'finding')} in ${plural(projects, 'project')}. The policy would dismiss ${totals.dismissals}, ` +
      `make ${plural(totals.otherChanges, 'other triage change')}, open ${plural(totals.tickets, 'ticket')} and change ${totals.ticketChanges}. Nothing was written.`,
    ...limitLines(plan, showsAll),
    ...unmatchedLines(plan),
    ...noticeLines(plan),
  ];
}
