/** The top of the page: the scorecard, and a short answer to each of the page's questions. */
import { formatCount, plural } from '../../functions/lib/util/text.ts';
import { DAY_MS, dayOf } from '../../functions/lib/util/time.ts';
import { applicationsOf, urlOf } from './count-tables.ts';
import { countIn, listOf, scorecardOf, total, type PageData, type Slice } from './figures.ts';
import { daysOverdue } from './findings.ts';
import { PERIOD_DAYS, withinDeadline } from './fixes.ts';
import { bySeverities, link, markup, name, type Html, type Value } from './html.ts';
import { holdersOf } from './list-tables.ts';
import { periodsIn, startsIn } from './progress.ts';

export function scorecard({ projects, listUrl }: PageData): Html {
  const {
    open,
    new: fresh,
    overdue,
    dueSoon,
    withDeadline,
    percentWithinDeadline,
    averageAgeDays,
  } = scorecardOf(projects);
  const figure = (count: number, slice: Slice): Html | number =>
    count > 0 ? link(urlOf(listUrl, projects, slice), count) : 0;
  const withNew = projects.filter(({ newCount }) => newCount > 0).map(({ project }) => project);
  const tiles: [string, Html | string | number, string][] = [
    ['Open', figure(open, {}), 'not dismissed'],
    ['New', fresh > 0 ? link(listUrl(withNew, {}), fresh) : 0, 'in the latest scans'],
    [
      'Overdue',
      overdue > 0 ? markup`<span class="late">${figure(overdue, { statuses: ['overdue'] })}</span>` : 0,
      'past the fix-by date',
    ],
    ['Due soon', figure(dueSoon, { statuses: ['due-soon'] }), 'within 7 days'],
    [
      'Not overdue',
      percentWithinDeadline === null ? '–' : `${percentWithinDeadline}%`,
      `of ${formatCount(withDeadline)} with a deadline`,
    ],
    ['Average age', averageAgeDays === null ? '–' : plural(averageAgeDays, 'day'), 'rounded up'],
  ];
  return markup`<dl class="scorecard">${tiles.map(([title, value, meaning]) => markup`<div><dt>${title}</dt><dd>${value}<small>${meaning}</small></dd></div>`)}</dl>`;
}

/** The lines under one of the page's questions, the direct answer first. A line that does not apply is false. */
export type AnswerLines = Value[];

function changeInWords({ trend: { change } }: PageData): AnswerLines {
  if (!change) return [markup`<b>Too early to say:</b> there are no counts from earlier days.`];
  const { days, by, takenOn, dismissed } = change;
  const move = by === 0 ? 'are level' : `${by < 0 ? 'fell' : 'rose'} by ${formatCount(Math.abs(by))}`;
  return [
    markup`<b>Open findings ${move}</b> over ${plural(days, 'day')}${takenOn > 0 && markup`, apart from ${takenOn} that came with new projects`}.`,
    dismissed > 0 && `Dismissals took ${formatCount(dismissed)} off the count, on balance.`,
    dismissed < 0 && `Dismissals that ended added ${formatCount(-dismissed)} to the count, on balance.`,
  ];
}

export function betterAnswer(data: PageData): AnswerLines {
  const [{ known, opened, fixes }] = periodsIn(data);
  const [since] = startsIn(data);
  if (since === undefined) return changeInWords(data);
  const when = known === 'all' ? `in the last ${PERIOD_DAYS} days` : `since ${dayOf(since, data.policy.timeZone)}`;
  const share = withinDeadline(fixes);
  return [
    ...changeInWords(data),
    markup`Findings on tickets ${when}: ${opened} opened and ${fixes.length} fixed${share && markup`, ${share.percent}% within deadline`}.`,
  ];
}

/** Such as " (2 critical, 5 high)", or nothing. */
function seriousAmong(items: Parameters<typeof bySeverities>[0]): string {
  const serious = bySeverities(items).filter(({ kind }) => kind === 'critical' || kind === 'high');
  return serious.length > 0 ? ` (${serious.map(({ kind, count }) => `${formatCount(count)} ${kind}`).join(', ')})` : '';
}

export function lateAnswer(data: PageData): AnswerLines {
  const { projects, now, policy } = data;
  const overdue = projects.flatMap(({ cells }) => cells.filter(({ status }) => status === 'overdue'));
  const worst = listOf(data, 'overdue').rows[0]?.finding;
  const days = daysOverdue(worst?.triage.fixBy, now, policy.timeZone);
  const [graced, elsewhere] = [listOf(data, 'graced').total, listOf(data, 'overdueElsewhere').total];
  const without = countIn(projects, { statuses: ['not-set'] });
  return [
    overdue.length > 0
      ? markup`<b class="late">${plural(total(overdue), 'finding is', 'findings are')} overdue</b>${seriousAmong(overdue)}.`
      : markup`<b>Nothing is overdue.</b>`,
    days !== undefined && `The worst is ${worst?.severity ?? 'unrated'} and ${plural(days, 'day')} late.`,
    graced > 0 && `${plural(graced, 'old finding')} would be overdue without grace.`,
    elsewhere > 0 && `Other branches have ${plural(elsewhere, 'overdue finding')} of their own.`,
    without > 0 && `${plural(without, 'open finding has', 'open findings have')} no deadline.`,
  ];
}

export function whoseAnswer(data: PageData): AnswerLines {
  const isLate = countIn(data.projects, { statuses: ['overdue'] }) > 0;
  const slice: Slice = isLate ? { statuses: ['overdue'] } : {};
  const [most] = applicationsOf(data.projects)
    .map(({ title, projects }) => ({ title, count: countIn(projects, slice) }))
    .toSorted((a, b) => b.count - a.count);
  if (!most?.count) return [markup`<b>Nothing is open.</b>`];
  const all = countIn(data.projects, slice);
  const kind = isLate ? 'overdue' : 'open';
  const share =
    most.count === all
      ? `every ${kind} finding`
      : `the most ${kind} findings: ${formatCount(most.count)} of ${formatCount(all)}`;
  const holders = holdersOf(data);
  const busiest = holders.find(([{ assignee }]) => assignee);
  const unheld = total(holders.flat().filter(({ assignee }) => !assignee));
  return [
    markup`<b>${name(most.title)}</b> has ${share}.`,
    busiest && markup`The assignee with the most is ${name(busiest[0].assignee ?? '')}, with ${total(busiest)}.`,
    unheld > 0 && `${plural(unheld, 'has', 'have')} no open ticket or no known assignee.`,
  ];
}

export function acceptedAnswer(data: PageData): AnswerLines {
  const dismissed = data.projects.flatMap(({ deciders }) => deciders);
  const closed = listOf(data, 'closedByPeople').total;
  const stillOpen =
    closed > 0 && `${plural(closed, 'finding is', 'findings are')} open on a ticket that a person closed.`;
  if (dismissed.length === 0) return [markup`<b>Nothing is dismissed.</b>`, stillOpen];
  const byRules = total(dismissed.filter(({ by }) => by === 'rule'));
  const lasting = total(dismissed.filter(({ expiresAt }) => expiresAt === undefined));
  const soon = total(dismissed.filter(({ expiresAt = Infinity }) => expiresAt <= data.now + PERIOD_DAYS * DAY_MS));
  return [
    markup`<b>${plural(total(dismissed), 'finding is', 'findings are')} dismissed</b>${seriousAmong(dismissed)}.`,
    markup`Rules dismissed ${byRules}, and people ${total(dismissed) - byRules}.`,
    lasting === total(dismissed)
      ? 'None of them expires.'
      : `${plural(soon, 'expires', 'expire')} within ${PERIOD_DAYS} days, and ${formatCount(lasting)} never.`,
    stillOpen,
  ];
}
