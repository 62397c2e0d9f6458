/** What the report knows of each project, and the sums over them. */
import type { View } from '../../functions/lib/model/counts.ts';
import { bySeverity, type Finding, type FixByStatus, type Severity } from '../../functions/lib/model/finding.ts';
import type { Project } from '../../functions/lib/model/project.ts';
import type { Ticket } from '../../functions/lib/model/ticket.ts';
import { sum } from '../../functions/lib/util/lists.ts';
import { DAY_MS, dayOf } from '../../functions/lib/util/time.ts';
import type { Action } from '../outcome.ts';
import type { Course } from './trend.ts';

/** The open findings of one severity and fix-by status. */
export interface Cell {
  severity: Severity | undefined;
  status: FixByStatus;
  count: number;
}

export interface Entry {
  finding: Finding;
  ticket?: Ticket;
}

/** The first entries of a list, and its length. */
export interface Shortlist {
  total: number;
  entries: Entry[];
}

export type ListName = 'overdue' | 'overdueWithoutTicket' | 'closedByPeople';

export interface ProjectFigures extends Record<ListName, Shortlist> {
  project: Project;
  cells: Cell[];
  newCount: number;
  ages: { days: number; count: number }[];
  course: Course;
  done: { rule: string; action: Action; count: number }[];
}

export interface Scorecard {
  open: number;
  new: number;
  overdue: number;
  dueSoon: number;
  withDeadline: number;
  /** Of the findings that have a deadline, rounded down. */
  percentWithinDeadline: number | null;
  averageAgeDays: number | null;
}

const MAX_ENTRIES = 25;

/** In calendar days, and at least one. */
export function daysOverdue(fixBy: number | undefined, now: number, timeZone: string): number | undefined {
  if (fixBy === undefined || fixBy >= now) return undefined;
  return Math.max(1, (Date.parse(dayOf(now, timeZone)) - Date.parse(dayOf(fixBy, timeZone))) / DAY_MS);
}

/** The longest overdue first, then the most severe. */
export function shortlist(entries: Entry[], total = entries.length): Shortlist {
  const deadline = ({ finding }: Entry): number => finding.triage.fixBy ?? Number.MAX_SAFE_INTEGER;
  const sorted = entries.toSorted((a, b) => deadline(a) - deadline(b) || bySeverity(a.finding, b.finding));
  return { total, entries: sorted.slice(0, MAX_ENTRIES) };
}

export function mergeShortlists(lists: Shortlist[]): Shortlist {
  return shortlist(
    lists.flatMap(({ entries }) => entries),
    sum(lists, ({ total }) => total),
  );
}

/** A view of the cells in which `unrated` stands for the findings without a known severity. */
export interface Slice extends Omit<View, 'severity'> {
  severity?: Severity | 'unrated';
}

export function countIn(projects: ProjectFigures[], { severity, statuses }: Slice = {}): number {
  const isIn = (cell: Cell): boolean =>
    (!severity || severity === (cell.severity ?? 'unrated')) && (!statuses || statuses.includes(cell.status));
  return sum(projects, ({ cells }) => sum(cells.filter(isIn), ({ count }) => count));
}

export function scorecardOf(projects: ProjectFigures[]): Scorecard {
  const overdue = countIn(projects, { statuses: ['overdue'] });
  const withDeadline = countIn(projects, { statuses: ['overdue', 'due-soon', 'on-track'] });
  const ages = projects.flatMap((project) => project.ages);
  const aged = sum(ages, ({ count }) => count);
  return {
    open: countIn(projects),
    new: sum(projects, ({ newCount }) => newCount),
    overdue,
    dueSoon: countIn(projects, { statuses: ['due-soon'] }),
    withDeadline,
    percentWithinDeadline: withDeadline > 0 ? Math.floor((100 * (withDeadline - overdue)) / withDeadline) : null,
    averageAgeDays: aged > 0 ? Math.round(sum(ages, ({ days, count }) => days * count) / aged) : null,
  };
}
