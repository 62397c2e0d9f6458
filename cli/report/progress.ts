/** The sections that show whether things get better: the chart of open findings, and what was opened and fixed. */

import { LineChart } from 'echarts/charts';
import { GridComponent } from 'echarts/components';
import { init, use } from 'echarts/core';
import { SVGRenderer } from 'echarts/renderers';
import { formatCount, plural } from '../../functions/lib/util/text.ts';
import { dayOf } from '../../functions/lib/util/time.ts';
import { ALL_SEVERITIES, type PageData } from './figures.ts';
import { type Fix, medianDays, type Period, PERIOD_DAYS, periodsOf, withinDeadline } from './fixes.ts';
import { bar, caption, type Html, markup, section, severityLabel, table } from './html.ts';
import type { Trend } from './trend.ts';

const INK = '#1f4e8c';
const GREY = '#4a5361';
const DAY_LABEL = new Intl.DateTimeFormat('en-US', { month: 'short', day: 'numeric', timeZone: 'UTC' });

/** A line that comes down to its last point would run through a label above it, unless there is no room below. */
function isFalling(values: number[]): boolean {
  const last = values.at(-1) ?? 0;
  return Math.max(...values.slice(-Math.ceil(values.length / 8) - 1)) > last && last > Math.max(...values) / 5;
}

/** Only dates and numbers go in, so the library's output needs no escaping. The forecast is told by its dashes and its label. */
function svgOf({ points, forecast }: Trend, width: number, height: number): Html {
  use([LineChart, GridComponent, SVGRenderer]);
  const chart = init(null, null, { renderer: 'svg', ssr: true, width, height });
  const [today, ...ahead] = forecast ?? [];
  const label = { color: GREY, fontSize: 12 };
  const lastOnly = (some: Trend['points'], text: string): unknown[] =>
    some
      .map(({ open }) => open)
      .map((value, index, values) =>
        index < values.length - 1
          ? value
          : {
              value,
              symbolSize: 7,
              label: {
                ...label,
                show: true,
                fontWeight: 'bold',
                position: isFalling(values) ? 'bottom' : 'top',
                align: 'right',
                formatter: `${text} ${formatCount(Math.round(value))}`,
              },
            },
      );
  const line = {
    type: 'line',
    symbol: 'circle',
    symbolSize: 0,
    showAllSymbol: true,
    silent: true,
    emphasis: { disabled: true },
  };
  chart.setOption({
    animation: false,
    grid: { left: 4, right: 20, top: 30, bottom: 4 },
    xAxis: {
      type: 'category',
      boundaryGap: false,
      data: [...points, ...ahead].map(({ day }) => DAY_LABEL.format(Date.parse(day))),
      axisLabel: label,
    },
    yAxis: { type: 'value', minInterval: 1, axisLabel: label },
    series: [
      { ...line, color: INK, areaStyle: { opacity: 0.08 }, data: lastOnly(points, 'Today') },
      {
        ...line,
        color: GREY,
        lineStyle: { type: 'dashed' },
        data: today && [...points.slice(1).map(() => null), ...lastOnly([today, ...ahead], 'Forecast')],
      },
    ],
  });
  const svg = chart.renderToSVGString();
  chart.dispose();
  return { markup: svg };
}

/** Draws the chart twice, for wide and for narrow screens: one picture scaled down would have unreadable labels. */
function trendChart(trend: Trend, description: string): Html {
  return markup`<div role="img" aria-label="${description}">
    <div class="wide">${svgOf(trend, 960, 220)}</div>
    <div class="narrow">${svgOf(trend, 360, 220)}</div>
  </div>`;
}

const PERIOD_NAMES = [`Last ${PERIOD_DAYS} days`, `The ${PERIOD_DAYS} before`];

export function periodsIn({ projects, now, policy }: PageData): [Period, Period] {
  const histories = projects.flatMap(({ fixHistory }) => fixHistory ?? []);
  return periodsOf(histories, now, policy.timeZone);
}

/** When each project began to keep its fixes, the earliest first. */
export function startsIn({ projects }: PageData): number[] {
  return projects.flatMap(({ fixHistory }) => fixHistory?.since ?? []).toSorted((a, b) => a - b);
}

export function overTime({ trend }: PageData): Html | false {
  const { points, forecast, withoutHistory } = trend;
  const [first, last, end] = [points[0], points.at(-1), forecast?.at(-1)];
  if (!first || !last || first === last) return false;
  const past = `From ${formatCount(first.open)} on ${first.day} to ${formatCount(last.open)} today.`;
  const level =
    withoutHistory > 0 &&
    `That includes ${plural(withoutHistory, 'finding')} with no history, as in DAST projects, drawn as level.`;
  const future =
    end &&
    `The dashed line is a forecast, not a measurement: at the recent pace there would be about ${formatCount(Math.round(end.open))} on ${end.day}.`;
  const words = [past, level, future].filter(Boolean).join(' ');
  return section('Open findings over time', [
    caption(words),
    trendChart(trend, `Open findings by day. ${words}`),
    markup`<small>A finding that was dismissed and has since gone counts as open until it went.</small>`,
  ]);
}

function flowTable({ policy: { timeZone } }: PageData, periods: Period[], since: number): Html {
  const scale = Math.max(...periods.flatMap(({ opened, fixes }) => [opened, fixes.length]));
  const rows = periods.map(({ from, to, known, opened, fixes }, index) => {
    const days =
      known === 'part' ? `only from ${dayOf(since, timeZone)}` : `${dayOf(from, timeZone)} to ${dayOf(to, timeZone)}`;
    const share = withinDeadline(fixes);
    const cells =
      known === 'none'
        ? markup`<td colspan="3" class="zero">Not known</td>`
        : markup`<td><b>${opened}</b>${bar([{ kind: 'opened', count: opened }], scale)}</td><td><b>${fixes.length}</b>${bar([{ kind: 'fixed', count: fixes.length }], scale)}</td><td>${share ? markup`<b>${share.percent}%</b><small>${share.inTime} of ${share.of}</small>` : '–'}</td>`;
    return markup`<tr><th scope="row">${PERIOD_NAMES[index]}<small>${days}</small></th>${cells}</tr>`;
  });
  return table('flow', ['Period', 'Opened', 'Fixed', 'Within deadline'], markup`<tbody>${rows}</tbody>`);
}

function timeTable(periods: Period[]): Html {
  const groups = ALL_SEVERITIES.map((severity) => ({
    severity,
    ofPeriods: periods.map(({ fixes }) => fixes.filter((fix) => fix.severity === severity)),
  })).filter(({ ofPeriods }) => ofPeriods.some((fixes) => fixes.length > 0));
  const scale = Math.max(
    PERIOD_DAYS,
    ...groups.flatMap(({ ofPeriods }) => ofPeriods.map((fixes) => medianDays(fixes) ?? 0)),
  );
  const cellOf = (fixes: Fix[]): Html => {
    const [days, share] = [medianDays(fixes), withinDeadline(fixes)];
    if (fixes.length === 0) return markup`<td class="zero">–</td>`;
    const time = days === undefined ? 'Not known' : days < 1 ? 'Under a day' : plural(Math.round(days), 'day');
    return markup`<td><b>${time}</b>${bar([{ kind: 'fixed', count: days ?? 0 }], scale)}<small>${fixes.length} fixed${share && markup`, ${share.percent}% within deadline`}</small></td>`;
  };
  const rows = groups.map(
    ({ severity, ofPeriods }) =>
      markup`<tr><th scope="row">${severityLabel(severity)}</th>${ofPeriods.map(cellOf)}</tr>`,
  );
  return table('flow', ['Severity', ...PERIOD_NAMES.slice(0, periods.length)], markup`<tbody>${rows}</tbody>`);
}

export function openedAndFixed(data: PageData): Html {
  const title = 'Opened and fixed';
  const starts = startsIn(data);
  const [since] = starts;
  const unknown = 'Not known yet. Findings on tickets are counted from the first pass that may open tickets.';
  if (since === undefined) return section(title, caption(unknown));
  const { timeZone } = data.policy;
  const periods = periodsIn(data);
  const day = dayOf(since, timeZone);
  const later =
    data.projects.length - starts.filter((at) => at <= periods[1].from || dayOf(at, timeZone) === day).length;
  const meaning =
    'Only findings on tickets count here. One is opened when it first gets a ticket, and fixed when a scan shows that it is gone, unless it was dismissed or has come back. ' +
    `Known from ${day}${later > 0 ? `, though ${plural(later, 'project was', 'projects were')} not followed from that day` : ''}.`;
  const timed =
    periods.some(({ fixes }) => fixes.length > 0) &&
    section('Median time to fix', [
      caption('Of those fixes, from first detection to the scan that showed the fix.'),
      timeTable(periods.filter(({ known }) => known !== 'none')),
    ]);
  return markup`${section(title, [caption(meaning), flowTable(data, periods, since)])}${timed}`;
}
