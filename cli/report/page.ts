import { sourceIdOf, sourceTitle } from '../../functions/lib/model/source-kind.ts';
import { unique } from '../../functions/lib/util/lists.ts';
import { formatCount, oneLine, plural } from '../../functions/lib/util/text.ts';
import { DAY_MS, dayOf } from '../../functions/lib/util/time.ts';
import { applicationsOf, applicationTable, severityTable, urlOf } from './count-tables.ts';
import { countIn, type ListName, listOf, type PageData, scorecardOf, seriousIn, type Slice, total } from './figures.ts';
import { daysOverdue } from './findings.ts';
import { PERIOD_DAYS, withinDeadline } from './fixes.ts';
import { caption, type Html, link, markup, name, section, type Value } from './html.ts';
import { deciderTable, dismissedList, holdersOf, holderTable, openList, ruleTable } from './list-tables.ts';
import { openedAndFixed, overTime, periodsIn, startsIn } from './progress.ts';
import { STYLE } from './style.ts';

// The top of the page: the scorecard, and a short answer to each of the page's questions.

function scorecard({ projects, listUrl }: PageData): Html {
  const totals = scorecardOf(projects);
  const { open, new: fresh, overdue, dueSoon, withDeadline, percentWithinDeadline, averageAgeDays } = totals;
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
type AnswerLines = Value[];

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

function betterAnswer(data: PageData): AnswerLines {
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

function lateAnswer(data: PageData): AnswerLines {
  const { projects, now, policy } = data;
  const overdue = projects.flatMap(({ cells }) => cells.filter(({ status }) => status === 'overdue'));
  const worst = listOf(data, 'overdue').rows[0]?.finding;
  const days = daysOverdue(worst?.triage.fixBy, now, policy.timeZone);
  const [graced, elsewhere] = [listOf(data, 'graced').total, listOf(data, 'overdueElsewhere').total];
  const serious = seriousIn(overdue);
  const without = countIn(projects, { statuses: ['not-set'] });
  return [
    overdue.length > 0
      ? markup`<b class="late">${plural(total(overdue), 'finding is', 'findings are')} overdue</b>${serious && ` (${serious})`}.`
      : markup`<b>Nothing is overdue.</b>`,
    days !== undefined && `The worst is ${worst?.severity ?? 'unrated'} and ${plural(days, 'day')} late.`,
    graced > 0 && `${plural(graced, 'old finding')} would be overdue without grace.`,
    elsewhere > 0 && `Other branches have ${plural(elsewhere, 'overdue finding')} of their own.`,
    without > 0 && `${plural(without, 'open finding has', 'open findings have')} no deadline.`,
  ];
}

function whoseAnswer(data: PageData): AnswerLines {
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

function acceptedAnswer(data: PageData): AnswerLines {
  const dismissed = data.projects.flatMap(({ deciders }) => deciders);
  const closed = listOf(data, 'closedByPeople').total;
  const stillOpen =
    closed > 0 && `${plural(closed, 'finding is', 'findings are')} open on a ticket that a person closed.`;
  if (dismissed.length === 0) return [markup`<b>Nothing is dismissed.</b>`, stillOpen];
  const serious = seriousIn(dismissed);
  const byRules = total(dismissed.filter(({ by }) => by === 'rule'));
  const lasting = total(dismissed.filter(({ expiresAt }) => expiresAt === undefined));
  const soon = total(dismissed.filter(({ expiresAt = Infinity }) => expiresAt <= data.now + PERIOD_DAYS * DAY_MS));
  return [
    markup`<b>${plural(total(dismissed), 'finding is', 'findings are')} dismissed</b>${serious && ` (${serious})`}.`,
    markup`Rules dismissed ${byRules}, and people ${total(dismissed) - byRules}.`,
    lasting === total(dismissed)
      ? 'None of them expires.'
      : `${plural(soon, 'expires', 'expire')} within ${PERIOD_DAYS} days, and ${formatCount(lasting)} never.`,
    stillOpen,
  ];
}

// The chapters, one for each question.

interface Chapter {
  id: string;
  question: string;
  answer: AnswerLines;
  /** A section with nothing to show is false. */
  sections: (Html | false)[];
}

const MAX_CAVEATS = 10;

function chaptersOf(data: PageData): Chapter[] {
  const listed = (key: ListName, title: string, meaning: string, draw = openList): Html | false => {
    const list = listOf(data, key);
    return list.total > 0 && section(title, [caption(`${plural(list.total, 'finding')}${meaning}`), draw(data, list)]);
  };
  const hasOpen = countIn(data.projects) > 0;
  return [
    {
      id: 'better',
      question: 'Are we getting better?',
      answer: betterAnswer(data),
      sections: [overTime(data), openedAndFixed(data)],
    },
    {
      id: 'late',
      question: 'What is late?',
      answer: lateAnswer(data),
      sections: [
        hasOpen && section('Severity and deadline', severityTable(data)),
        listed('overdue', 'Overdue findings', ', the most severe first.'),
        listed(
          'overdueElsewhere',
          'Overdue on other branches',
          ' on other watched branches only, and so not counted as open or overdue above.',
        ),
        listed(
          'graced',
          'Given more time by the grace period',
          ' that would be overdue, counting from first detection. The policy gives an old finding some notice.',
        ),
      ],
    },
    {
      id: 'whose',
      question: 'Whose is it?',
      answer: whoseAnswer(data),
      sections: [
        holdersOf(data).length > 0 &&
          section('Overdue by assignee', [caption('As each ticket was last read from Jira.'), holderTable(data)]),
        hasOpen && section('By application and project', applicationTable(data)),
      ],
    },
    {
      id: 'accepted',
      question: 'What have we accepted?',
      answer: acceptedAnswer(data),
      sections: [
        listOf(data, 'dismissed').total > 0 && section('Who dismissed them', deciderTable(data)),
        listed('dismissed', 'Accepted risks', ' that scans still report, the most severe first.', dismissedList),
        listed(
          'closedByPeople',
          'Ticket closed by a person, finding still open',
          ' on any watched branch, neither fixed nor dismissed.',
        ),
      ],
    },
  ];
}

function caveatBox(caveats: string[]): Html | false {
  const more = caveats.length - MAX_CAVEATS;
  const items = [...caveats.slice(0, MAX_CAVEATS).map(oneLine), ...(more > 0 ? [`And ${more} more.`] : [])];
  return (
    items.length > 0 &&
    markup`<div class="alert"><strong>This report is incomplete.</strong><ul>${items.map((item) => markup`<li>${item}</li>`)}</ul></div>`
  );
}

function bodyOf(data: PageData): Html {
  const chapters = chaptersOf(data);
  const answers = chapters.map(
    ({ id, question, answer, sections }) =>
      markup`<div><h2>${sections.some(Boolean) ? markup`<a href="#${id}">${question}</a>` : question}</h2>${answer.map((line) => line && markup`<p>${line}</p>`)}</div>`,
  );
  return markup`${scorecard(data)}
    <div class="answers">${answers}</div>
    ${chapters.map(({ id, question, sections }) => sections.some(Boolean) && markup`<h2 id="${id}">${question}</h2>${sections}`)}
    <h2>How the policy is used</h2>
    ${section('What each rule has done', [caption('From the start, so it includes findings that have since gone.'), ruleTable(data.projects, data.policy)])}`;
}

/** One page that needs nothing else. Its content policy forbids every request and every script. */
export function pageOf(data: PageData): string {
  const selection = [data.only?.application, data.only?.project].filter(Boolean).join('/');
  const source = data.only?.source;
  const { policy, now, projects, caveats } = data;
  const time = new Date(now).toLocaleString('sv-SE', {
    timeZone: policy.timeZone,
    dateStyle: 'short',
    timeStyle: 'short',
  });
  const linked = unique(
    projects.flatMap(({ project }) => (data.listUrl([project], {}) ? [sourceTitle(sourceIdOf(project))] : [])),
  );
  return markup`<!doctype html>
    <html lang="en">
    <head>
    <meta charset="utf-8">
    <meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'; img-src data:">
    <meta name="viewport" content="width=device-width, initial-scale=1">
    <meta name="referrer" content="no-referrer">
    <meta http-equiv="x-dns-prefetch-control" content="off">
    <link rel="icon" href="data:,">
    <title>Security findings, ${time}</title>
    <style>${STYLE}</style>
    </head>
    <body>
    <h1>Security findings${selection && ` in ${selection}`}${source && ` from ${sourceTitle(source)}`}</h1>
    <p class="note">The default branches of ${plural(projects.length, 'project')} in ${plural(applicationsOf(projects).length, 'application')}, on ${time} (${policy.timeZone}).${linked.length > 0 && markup`<span class="screen"> Underlined figures open ${linked.join(' or ')}.</span>`}</p>
    ${caveatBox(caveats)}
    ${projects.length > 0 ? bodyOf(data) : markup`<p>There is nothing to report until a project is in scope.</p>`}
    </body>
    </html>\n`.markup;
}
