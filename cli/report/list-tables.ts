/** The page's lists: of findings, of the people who have or dismissed them, and of what each rule has done. */

import { browseUrl } from '../../functions/lib/jira/api.ts';
import { placeOf } from '../../functions/lib/model/finding.ts';
import { codeUrl } from '../../functions/lib/model/repository.ts';
import { closureOf } from '../../functions/lib/model/ticket.ts';
import type { Policy } from '../../functions/lib/policy/schema.ts';
import { groupBy, type NonEmpty, sum, unique } from '../../functions/lib/util/lists.ts';
import { capitalize, formatCount, plural } from '../../functions/lib/util/text.ts';
import { dayOf } from '../../functions/lib/util/time.ts';
import { PHRASES } from '../outcome.ts';
import type { Holder, PageData, ProjectFigures, Tally } from './figures.ts';
import { bySeverities, titleOf, total } from './figures.ts';
import { daysOverdue, type Decider, type ReportedFinding, type Shortlist } from './findings.ts';
import { bar, caption, folded, type Html, link, markup, name, severityLabel, table } from './html.ts';

type Row = Shortlist['rows'][number];

const SHOWN_ROWS = 10;
const PEOPLE = {
  triage: 'A person',
  suppression: 'A person, by a suppression',
  ticket: 'A person, by closing a ticket',
};

function deciderName(decider: Decider): string {
  return decider.by === 'rule' ? `Rule ${decider.rule}` : PEOPLE[decider.by];
}

function findingCells(data: PageData, { finding, count }: Row): Html {
  const { id, url, project, severity, vulnerabilities, type, excluded } = finding;
  const where = placeOf(finding);
  return markup`<td>${severityLabel(severity)}</td><td>${link(url ?? codeUrl(finding), name(vulnerabilities[0] ?? type ?? id))}${count > 1 && markup` and ${count - 1} more on its ticket`}<small>${name(titleOf(data, project))}${where && [': ', name(where)]}${excluded && ', an excluded file'}</small></td>`;
}

function ticketOf({ policy: { jira, timeZone } }: PageData, { finding, ticket }: ReportedFinding): Html {
  if (!ticket) return markup`None${finding.exported && markup`<small>exported by Polaris</small>`}`;
  const { key, assignee } = ticket;
  const closed = closureOf(ticket);
  const state =
    closed &&
    markup`<small>closed as ${name(closed.resolution ?? closed.status)} on ${dayOf(closed.at, timeZone)}</small>`;
  return markup`${link(jira && browseUrl({ policy: jira }, key), name(key))}${assignee && markup`<small>${name(assignee)}</small>`}${state}`;
}

function deadlineOf({ policy: { timeZone }, now }: PageData, { finding, withoutGrace }: ReportedFinding): Html {
  const { fixBy } = finding.triage;
  const late = daysOverdue(fixBy, now, timeZone);
  return markup`${fixBy === undefined ? 'None' : dayOf(fixBy, timeZone)}${late !== undefined && markup`<small class="late">${plural(late, 'day')} late</small>`}${withoutGrace !== undefined && markup`<small>${dayOf(withoutGrace, timeZone)} without grace</small>`}`;
}

/** The first rows, some more that are folded away, and how many findings are in neither. */
function listTable(list: Shortlist, columns: string[], rowOf: (row: Row) => Html, whereAll = ''): Html {
  const tableOf = (rows: Row[]): Html =>
    table('findings', ['Severity', 'Finding', ...columns], markup`<tbody>${rows.map(rowOf)}</tbody>`);
  const [shown, more] = [list.rows.slice(0, SHOWN_ROWS), list.rows.slice(SHOWN_ROWS)];
  const left = list.total - total(list.rows);
  return markup`${tableOf(shown)}${more.length > 0 && folded(plural(total(more), 'more finding'), tableOf(more))}${left > 0 && caption(`Another ${formatCount(left)} ${left === 1 ? 'is' : 'are'} not listed. ${whereAll}`)}`;
}

export function openList(data: PageData, list: Shortlist): Html {
  const rowOf = (row: Row): Html =>
    markup`<tr>${findingCells(data, row)}<td>${deadlineOf(data, row)}</td><td>${ticketOf(data, row)}</td></tr>\n`;
  const whereAll = 'A report to a .csv file lists open findings in full.';
  return listTable(list, ['Fix by', 'Ticket and assignee'], rowOf, whereAll);
}

function expiryOf({ policy, now }: PageData, expiresAt: number | undefined): Html {
  if (expiresAt === undefined) return markup`Never`;
  return markup`${dayOf(expiresAt, policy.timeZone)}${expiresAt <= now && markup`<small class="late">has expired</small>`}`;
}

export function dismissedList(data: PageData, list: Shortlist): Html {
  const rowOf = (row: Row): Html => {
    const { decider, comment, expiresAt } = row.dismissal ?? {};
    const why = [row.finding.triage.dismissalReason?.replaceAll('-', ' '), comment].filter(Boolean).join(': ');
    return markup`<tr>${findingCells(data, row)}<td class="expiry">${expiryOf(data, expiresAt)}</td><td>${decider && name(deciderName(decider))}<small>${name(capitalize(why))}</small></td></tr>\n`;
  };
  return listTable(list, ['Expires', 'Dismissed by'], rowOf);
}

const NOBODY = { none: 'No ticket', closed: 'Ticket closed', open: 'Ticket with no known assignee' };

/** The largest first. */
function groupsOf<T extends { count: number }>(items: T[], keyOf: (item: T) => string): NonEmpty<T>[] {
  return [...groupBy(items, keyOf).values()].toSorted((a, b) => total(b) - total(a));
}

function cellsOf(title: Html, items: Tally<object>[], scale: number): Html {
  const segments = bySeverities(items);
  const words = segments.map(({ kind, count }) => `${formatCount(count)} ${kind}`).join(', ');
  return markup`<th scope="row">${title}</th><td class="number">${total(items)}</td><td>${bar(segments, scale)}<small>${words}</small></td>`;
}

function sharesTable(columns: string[], rows: Html[]): Html {
  const of = (some: Html[]): Html => table('shares', columns, markup`<tbody>${some}</tbody>`);
  const more = rows.slice(SHOWN_ROWS);
  return markup`${of(rows.slice(0, SHOWN_ROWS))}${more.length > 0 && folded(plural(more.length, 'more row'), of(more))}`;
}

export function holdersOf({ projects }: PageData): NonEmpty<Tally<Holder>>[] {
  const holders = projects.flatMap((project) => project.holders);
  return groupsOf(holders, ({ ticketState, assignee }) => `${ticketState} ${assignee ?? ''}`);
}

export function holderTable(data: PageData): Html {
  const groups = holdersOf(data);
  const rows = groups.map((own) => {
    const [{ assignee, ticketState }] = own;
    return markup`<tr>${cellsOf(assignee ? name(assignee) : markup`<em>${NOBODY[ticketState]}</em>`, own, total(groups[0] ?? []))}</tr>`;
  });
  return sharesTable(['Assignee', 'Overdue', 'By severity'], rows);
}

export function deciderTable(data: PageData): Html {
  const deciders = data.projects.flatMap((project) => project.deciders);
  const groups = groupsOf(deciders, deciderName);
  const rows = groups.map((own) => {
    const [next] = own.flatMap(({ expiresAt }) => expiresAt ?? []).toSorted((a, b) => a - b);
    return markup`<tr>${cellsOf(name(deciderName(own[0])), own, total(groups[0] ?? []))}<td>${expiryOf(data, next)}</td></tr>`;
  });
  return sharesTable(['Dismissed by', 'Findings', 'By severity', 'Next expiry'], rows);
}

function inWordsDone(done: ProjectFigures['done']): string {
  const counts = groupBy(done, ({ action }): string => action);
  const phrases = Object.entries(PHRASES).flatMap(([action, phrase]) => {
    const count = sum(counts.get(action) ?? [], (one) => one.count);
    if (count === 0 || action === 'link') return [];
    return [action === 'ticket' ? `${plural(count, 'ticket')} opened` : `${plural(count, 'finding')} ${phrase}`];
  });
  return phrases.join(', ') || 'Nothing';
}

/** The policy's rules in their order, then those that only the ledger still knows. */
export function ruleTable(projects: ProjectFigures[], { rules }: Policy): Html {
  const actions = projects.flatMap((project) => project.done);
  const done = groupBy(actions, ({ rule }) => rule);
  const rows = unique([...rules.map((rule) => rule.name), ...done.keys()]).map((ruleName) => {
    const rule = rules.find((one) => one.name === ruleName);
    const state = rule ? !rule.enabled && 'turned off' : "not among the policy's rules";
    return markup`<tr><th scope="row">${name(ruleName)}${state && markup`<small>${state}</small>`}</th><td>${inWordsDone(done.get(ruleName) ?? [])}</td></tr>`;
  });
  if (rows.length === 0) return markup`<p>The policy has no rules.</p>`;
  return table('rules', ['Rule', 'Has done'], markup`<tbody>${rows}</tbody>`);
}
