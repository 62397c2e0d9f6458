import Table from 'cli-table3';
import { groupBy } from '../../functions/lib/lists.ts';
import { oneLine, plural, truncate } from '../../functions/lib/text.ts';
import type { Step } from '../plan-step.ts';
import type { Plan } from '../plan.ts';
import { noticeLines } from './summary.ts';
import { styled } from './terminal.ts';

const MAX_ROWS_PER_PROJECT = 40;
const NO_BORDERS = Object.fromEntries(
  [
    'top',
    'top-mid',
    'top-left',
    'top-right',
    'bottom',
    'bottom-mid',
    'bottom-left',
    'bottom-right',
    'left',
    'left-mid',
    'mid',
    'mid-mid',
    'right',
    'right-mid',
    'middle',
  ].map((part) => [part, '']),
);

function tableLines(head: string[], rows: string[][]): string[] {
  const table = new Table({
    head,
    chars: NO_BORDERS,
    style: { head: [], border: [], 'padding-left': 2, 'padding-right': 0, compact: true },
  });
  table.push(...rows.map((row) => row.map(oneLine)));
  return table
    .toString()
    .split('\n')
    .map((line) => line.trimEnd());
}

function findingsCell({ findings, example }: Step): string {
  return truncate(example, 60) + (findings.length > 1 ? ` and ${findings.length - 1} more` : '');
}

function projectLines(project: string, steps: Step[]): string[] {
  const rows = steps
    .slice(0, MAX_ROWS_PER_PROJECT)
    .map((step) => [step.action, findingsCell(step), `${step.rule}: ${step.reason}`]);
  const more = steps.length - rows.length;
  return [
    styled('bold', project),
    ...tableLines(['ACTION', 'FINDINGS', 'WHY'], rows),
    ...(more > 0 ? [`  and ${more} more, which --json lists`] : []),
    '',
  ];
}

export function planLines(plan: Plan): string[] {
  const { findingsRead, projects, totals } = plan;
  return [
    ...[...groupBy(plan.steps, ({ project }) => project)].flatMap(([project, steps]) => projectLines(project, steps)),
    `Read ${plural(findingsRead, 'finding')} in ${plural(projects, 'project')}. The policy would dismiss ${totals.dismissals}, ` +
      `make ${plural(totals.otherChanges, 'other triage change')}, open ${plural(totals.tickets, 'ticket')} and change ${totals.ticketChanges}. Nothing was written.`,
    ...noticeLines(plan),
  ];
}
