/** Open findings by fix-by status: for each severity, and for each application and project. */
import { FIX_BY_STATUSES, type FixByStatus } from '../../functions/lib/model/finding.ts';
import { normalName } from '../../functions/lib/model/project.ts';
import { groupBy } from '../../functions/lib/util/lists.ts';
import { plural } from '../../functions/lib/util/text.ts';
import type { ListUrl, PageData, ProjectFigures, Slice } from './figures.ts';
import { bySeverities, countIn, seriousIn, titleOf } from './figures.ts';
import { bar, folded, type Html, link, markup, name, severityLabel, table, type Value } from './html.ts';

interface Part {
  title: string;
  projects: ProjectFigures[];
}

const STATUS_NAMES: Record<FixByStatus, string> = {
  overdue: 'Overdue',
  'due-soon': 'Due soon',
  'on-track': 'On track',
  'not-set': 'No deadline',
};
/** The rest are folded away, so that a thousand projects make neither an endless page nor a ream of paper. */
const SHOWN_APPLICATIONS = 10;
const SHOWN_PROJECTS = { ofEach: 3, inAll: 20 };

/** Where the source shows the findings that a figure counts. */
export function urlOf(listUrl: ListUrl, projects: ProjectFigures[], slice: Slice): string | undefined {
  const holders = projects.filter((one) => countIn([one], slice) > 0).map(({ project }) => project);
  return listUrl(holders, { ...slice, severity: slice.severity === 'unrated' ? undefined : slice.severity });
}

function cellsOf(
  { listUrl }: PageData,
  projects: ProjectFigures[],
  scale: number | undefined,
  severity?: Slice['severity'],
): Html {
  const cells = [...FIX_BY_STATUSES, undefined].map((status) => {
    const slice = { severity, statuses: status && [status] };
    const count = countIn(projects, slice);
    if (count === 0) return markup`<td class="zero">0</td>`;
    const figure = link(urlOf(listUrl, projects, slice), count);
    return status === 'overdue' ? markup`<td class="late">${figure}</td>` : markup`<td>${figure}</td>`;
  });
  const segments = FIX_BY_STATUSES.map((kind) => ({ kind, count: countIn(projects, { severity, statuses: [kind] }) }));
  return markup`<td class="picture">${scale !== undefined && bar(segments, scale)}</td>${cells}`;
}

function countTable(noun: 'Severity' | 'Application', body: Value): Html {
  const statuses = FIX_BY_STATUSES.map((status) => markup`<i class="key ${status}"></i>${STATUS_NAMES[status]}`);
  return table(`counts by-${noun.toLowerCase()}`, [noun, '', ...statuses, 'Open'], body);
}

export function severityTable(data: PageData): Html {
  const { projects } = data;
  const present = bySeverities(projects.flatMap(({ cells }) => cells));
  const scale = Math.max(...present.map(({ count }) => count));
  const rows = present.map(
    ({ kind }) => markup`<tr><th scope="row">${severityLabel(kind)}</th>${cellsOf(data, projects, scale, kind)}</tr>`,
  );
  const all = markup`<tr class="total"><th scope="row">All</th>${cellsOf(data, projects, undefined)}</tr>`;
  return countTable('Severity', markup`<tbody>${rows}${all}</tbody>`);
}

/** By overdue critical findings, then by all overdue ones, then by open ones. */
function worstFirst(parts: Part[]): Part[] {
  return parts
    .map((part) => ({
      ...part,
      critical: countIn(part.projects, { severity: 'critical', statuses: ['overdue'] }),
      overdue: countIn(part.projects, { statuses: ['overdue'] }),
      open: countIn(part.projects),
    }))
    .toSorted(
      (a, b) =>
        b.critical - a.critical ||
        b.overdue - a.overdue ||
        b.open - a.open ||
        a.title.localeCompare(b.title, 'en', { numeric: true }),
    );
}

/** The worst first. Applications of one name in several sources are one. */
export function applicationsOf(projects: ProjectFigures[]): Part[] {
  const groups = groupBy(projects, ({ project }) => normalName(project.application.name));
  return worstFirst([...groups.values()].map((own) => ({ title: own[0].project.application.name, projects: own })));
}

/** The first parts, and one that sums up the rest. */
function cut(parts: Part[], shown: number, noun: string): Part[] {
  if (parts.length <= shown + 1) return parts;
  const rest = parts.slice(shown);
  return [
    ...parts.slice(0, shown),
    { title: plural(rest.length, `more ${noun}`), projects: rest.flatMap(({ projects }) => projects) },
  ];
}

function rowOf(data: PageData, kind: string, { title, projects }: Part, scale: number | undefined): Html {
  const serious = seriousIn(projects.flatMap(({ cells }) => cells.filter(({ status }) => status === 'overdue')));
  return markup`<tr class="${kind}"><th scope="row">${name(title)}${serious && markup`<small>${serious} overdue</small>`}</th>${cellsOf(data, projects, scale)}</tr>`;
}

/** An application with one project is one row. */
function bodyOf(data: PageData, application: Part, scale: number, shownProjects: number): Html {
  const [only, ...others] = application.projects;
  if (only && others.length === 0)
    return markup`<tbody>${rowOf(data, 'total', { ...application, title: titleOf(data, only.project) }, scale)}</tbody>\n`;
  const projects = worstFirst(
    application.projects.map((one) => ({ title: titleOf(data, one.project, one.project.name), projects: [one] })),
  );
  const rows = cut(projects, shownProjects, 'project').map((part) => rowOf(data, 'project', part, scale));
  return markup`<tbody>${rowOf(data, 'total', application, scale)}${rows}</tbody>\n`;
}

export function applicationTable(data: PageData): Html {
  const applications = applicationsOf(data.projects);
  const scale = Math.max(...applications.map(({ projects }) => countIn(projects)));
  const shown = cut(applications, SHOWN_APPLICATIONS, 'application');
  const shownProjects = Math.max(SHOWN_PROJECTS.ofEach, Math.floor(SHOWN_PROJECTS.inAll / shown.length));
  const bodies = shown.map((part) =>
    applications.includes(part)
      ? bodyOf(data, part, scale, shownProjects)
      : markup`<tbody>${rowOf(data, 'total', part, undefined)}</tbody>`,
  );
  const isWhole = shown === applications && applications.every(({ projects }) => projects.length <= shownProjects + 1);
  if (isWhole) return countTable('Application', bodies);
  const all = applications.map((part) => bodyOf(data, part, scale, Infinity));
  return markup`${countTable('Application', bodies)}${folded(`All ${plural(data.projects.length, 'project')}`, countTable('Application', all))}`;
}
