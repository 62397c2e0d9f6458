/** What the report knows of each project, and the sums over the projects. */

import { type FixByStatus, SEVERITIES, type Severity } from '../../functions/lib/model/finding.ts';
import { type Project, shownName } from '../../functions/lib/model/project.ts';
import type { View } from '../../functions/lib/model/source.ts';
import type { Policy } from '../../functions/lib/policy/schema.ts';
import { hasSeveralSources } from '../../functions/lib/policy/scope.ts';
import { groupBy, sum } from '../../functions/lib/util/lists.ts';
import { formatCount } from '../../functions/lib/util/text.ts';
import type { Action } from '../outcome.ts';
import type { Selection } from '../selection.ts';
import { type Decider, mergeShortlists, type Shortlist } from './findings.ts';
import type { FixHistory } from './fixes.ts';
import type { Course, Trend } from './trend.ts';

/** The open findings of one severity and fix-by status. */
export interface Cell {
  severity: Severity | undefined;
  status: FixByStatus;
  count: number;
}

export type ListName = 'overdue' | 'overdueElsewhere' | 'graced' | 'dismissed' | 'closedByPeople';

export interface ProjectFigures extends Record<ListName, Shortlist> {
  project: Project;
  cells: Cell[];
  newCount: number;
  ages: { days: number; count: number }[];
  course: Course;
  /** Absent until a pass that may open tickets has seen the project. */
  fixHistory: FixHistory | undefined;
  /** The overdue findings by who has their ticket. */
  holders: Tally<Holder>[];
  /** The dismissed findings by who dismissed them. */
  deciders: (Tally<Decider> & { expiresAt?: number })[];
  done: { rule: string; action: Action; count: number }[];
}

/** How many findings of one severity have something in common. */
export type Tally<T> = T & { severity: Severity | undefined; count: number };

export interface Holder {
  ticketState: 'open' | 'closed' | 'none';
  assignee?: string;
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

/** Counts the items that are equal as JSON. */
export function tally<T extends object>(items: T[]): (T & { count: number })[] {
  return [...groupBy(items, (item) => JSON.stringify(item)).values()].map((alike) => ({
    ...alike[0],
    count: alike.length,
  }));
}

export function total(items: readonly { count: number }[]): number {
  return sum(items, ({ count }) => count);
}

/** A view of the cells in which `unrated` stands for the findings without a known severity. */
export interface Slice extends Omit<View, 'severity'> {
  severity?: Severity | 'unrated';
}

export function countIn(projects: ProjectFigures[], { severity, statuses }: Slice = {}): number {
  const isIn = (cell: Cell): boolean =>
    (!severity || severity === (cell.severity ?? 'unrated')) && (!statuses || statuses.includes(cell.status));
  return sum(projects, ({ cells }) => total(cells.filter(isIn)));
}

export function scorecardOf(projects: ProjectFigures[]): Scorecard {
  const overdue = countIn(projects, { statuses: ['overdue'] });
  const withDeadline = countIn(projects, { statuses: ['overdue', 'due-soon', 'on-track'] });
  const ages = projects.flatMap((project) => project.ages);
  const aged = total(ages);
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

export type ListUrl = (projects: Project[], view: View) => string | undefined;

export interface PageData {
  /** Set when the page is of only some of the projects in scope. */
  only?: Selection;
  listUrl: ListUrl;
  policy: Policy;
  now: number;
  projects: ProjectFigures[];
  trend: Trend;
  /** What makes the figures incomplete. */
  caveats: string[];
}

export function listOf({ projects }: PageData, list: ListName): Shortlist {
  return mergeShortlists(projects.map((project) => project[list]));
}

export function titleOf({ policy }: PageData, project: Project, title?: string): string {
  return shownName(project, hasSeveralSources(policy), title);
}

export const ALL_SEVERITIES = [...SEVERITIES, undefined];

/** Some findings' numbers by severity, the most severe first. */
export function bySeverities(items: Tally<object>[]): { kind: Severity | 'unrated'; count: number }[] {
  return ALL_SEVERITIES.map((severity) => ({
    kind: severity ?? ('unrated' as const),
    count: total(items.filter((item) => item.severity === severity)),
  })).filter(({ count }) => count > 0);
}

/** Such as "2 critical, 5 high", or nothing. */
export function seriousIn(items: Tally<object>[]): string {
  const serious = bySeverities(items).filter(({ kind }) => kind === 'critical' || kind === 'high');
  return serious.map(({ kind, count }) => `${formatCount(count)} ${kind}`).join(', ');
}
