/** The report's lists of findings. */
import { browseUrl } from '../../functions/lib/jira/api.ts';
import { placeOf } from '../../functions/lib/model/finding.ts';
import { closureOf } from '../../functions/lib/model/ticket.ts';
import { codeUrl } from '../../functions/lib/model/repository.ts';
import { capitalize, formatCount, plural } from '../../functions/lib/util/text.ts';
import { dayOf } from '../../functions/lib/util/time.ts';
import { daysOverdue, type Decider, type Entry, type Shortlist } from './entries.ts';
import { total } from './figures.ts';
import { link, markup, name, type Html } from './html.ts';
import { titleOf, type Material } from './material.ts';
import { folded, note, severityLabel, table } from './parts.ts';

type Row = Shortlist['rows'][number];

const SHOWN_ROWS = 10;
const PEOPLE = {
  triage: 'A person',
  suppression: 'A person, by a suppression',
  ticket: 'A person, by closing a ticket',
};

export function deciderName(decider: Decider): string {
  return decider.by === 'rule' ? `Rule ${decider.rule}` : PEOPLE[decider.by];
}

function findingCells(material: Material, { finding, count }: Row): Html {
  const { id, url, project, severity, vulnerabilities, type, excluded } = finding;
  const where = placeOf(finding);
  return markup`<td>${severityLabel(severity)}</td><td>${link(url ?? codeUrl(finding), name(vulnerabilities[0] ?? type ?? id))}${count > 1 && markup` and ${count - 1} more on its ticket`}<small>${name(titleOf(material, project))}${where && [': ', name(where)]}${excluded && ', an excluded file'}</small></td>`;
}

function ticketOf({ policy: { jira, timeZone } }: Material, { finding, ticket }: Entry): Html {
  if (!ticket) return markup`None${finding.exported && markup`<small>exported by Polaris</small>`}`;
  const { key, assignee } = ticket;
  const closed = closureOf(ticket);
  const state =
    closed &&
    markup`<small>closed as ${name(closed.resolution ?? closed.status)} on ${dayOf(closed.at, timeZone)}</small>`;
  return markup`${link(jira && browseUrl({ policy: jira }, key), name(key))}${assignee && markup`<small>${name(assignee)}</small>`}${state}`;
}

function deadlineOf({ policy: { timeZone }, now }: Material, { finding, withoutGrace }: Entry): Html {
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
  return markup`${tableOf(shown)}${more.length > 0 && folded(plural(total(more), 'more finding'), tableOf(more))}${left > 0 && note(`Another ${formatCount(left)} ${left === 1 ? 'is' : 'are'} not listed. ${whereAll}`)}`;
}

export function openList(material: Material, list: Shortlist): Html {
  const rowOf = (row: Row): Html =>
    markup`<tr>${findingCells(material, row)}<td>${deadlineOf(material, row)}</td><td>${ticketOf(material, row)}</td></tr>\n`;
  return listTable(
    list,
    ['Fix by', 'Ticket and assignee'],
    rowOf,
    'A report to a .csv file lists open findings in full.',
  );
}

export function expiryOf({ policy, now }: Material, expiresAt: number | undefined): Html {
  if (expiresAt === undefined) return markup`Never`;
  return markup`${dayOf(expiresAt, policy.timeZone)}${expiresAt <= now && markup`<small class="late">has expired</small>`}`;
}

export function dismissedList(material: Material, list: Shortlist): Html {
  const rowOf = (row: Row): Html => {
    const { decider, comment, expiresAt } = row.dismissal ?? {};
    const why = [row.finding.triage.dismissalReason?.replaceAll('-', ' '), comment].filter(Boolean).join(': ');
    return markup`<tr>${findingCells(material, row)}<td class="expiry">${expiryOf(material, expiresAt)}</td><td>${decider && name(deciderName(decider))}<small>${name(capitalize(why))}</small></td></tr>\n`;
  };
  return listTable(list, ['Expires', 'Dismissed by'], rowOf);
}
