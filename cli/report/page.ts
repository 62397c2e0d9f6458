import { sourceIdOf, sourceTitle } from '../../functions/lib/model/source-kind.ts';
import { unique } from '../../functions/lib/util/lists.ts';
import { oneLine, plural } from '../../functions/lib/util/text.ts';
import { applicationsOf, applicationTable, severityTable } from './count-tables.ts';
import { countIn, listOf, type ListName, type PageData } from './figures.ts';
import { caption, markup, section, type Html } from './html.ts';
import { deciderTable, dismissedList, holdersOf, holderTable, openList, ruleTable } from './list-tables.ts';
import { openedAndFixed, overTime } from './progress.ts';
import { STYLE } from './style.ts';
import { acceptedAnswer, betterAnswer, lateAnswer, scorecard, whoseAnswer, type AnswerLines } from './summary.ts';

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
