import { runBaseline } from './baseline.ts';
import { measureBundles, runBundles } from './bundles.ts';
import { cost } from './cost-tables.ts';
import { coverity } from './coverity.ts';
import { feeds } from './feeds.ts';
import { imports } from './imports.ts';
import { countCalls, type Usage, withPasses } from './metered.ts';
import { checkEndState, findingsOf, type Shape, times, USUAL, withPortfolio } from './portfolio.ts';
import { measureReports } from './report.ts';
import { row, table } from './table.ts';

const LATENCY_MS = 50;

type Calls = Awaited<ReturnType<typeof countCalls>>;

/** The first pass over a fresh portfolio, checked for having done the work. */
function firstPass(by: 'polaris-triage' | 'baseline', shapes: Shape[], latencyMs = 0): Promise<Calls> {
  return withPortfolio(shapes, async (sandbox) => {
    sandbox.polaris.latencyMs = sandbox.jira.latencyMs = latencyMs;
    const result = await (by === 'baseline'
      ? countCalls(sandbox, () => runBaseline(sandbox))
      : withPasses(sandbox, (pass) => pass('full')));
    checkEndState(sandbox, shapes);
    return result;
  });
}

async function compare(shapes: Shape[]): Promise<[Calls, Calls]> {
  return [await firstPass('polaris-triage', shapes), await firstPass('baseline', shapes)];
}

/** An idle poll, and the poll after a scan that adds ten findings to the first project. */
function polls(shapes: Shape[]): Promise<{ idle: Usage; afterScan: Usage }> {
  return withPortfolio(shapes, (sandbox) =>
    withPasses(sandbox, async (pass) => {
      await pass('full');
      const idle = await pass('poll');
      const [project] = sandbox.tenant.projects;
      project?.scan('SAST', [
        ...(project.scans[0]?.issues.values() ?? []),
        ...findingsOf({ findings: 10, serious: 1, noise: 1 }, 'added'),
      ]);
      return { idle, afterScan: await pass('poll') };
    }),
  );
}

async function calls(): Promise<string[]> {
  const [tickets, plainTickets] = await compare([{ findings: 200, serious: 200, noise: 0 }]);
  const [triage, plainTriage] = await compare([{ findings: 2000, serious: 0, noise: 0 }]);
  const [small, large] = [await polls([USUAL]), await polls([{ ...USUAL, findings: 50_000 }])];
  const wide = await polls(times(1000, { findings: 1, serious: 0, noise: 0 }));
  const idle = ({ idle: usage }: typeof wide): string =>
    `${usage.polarisReads + usage.polarisWrites} to Polaris, ${usage.jiraCalls} to Jira`;
  const reads = ({ afterScan }: typeof wide): string =>
    `${afterScan.polarisReads} calls, ${afterScan.readUnits} ledger read units`;
  return table(
    ['Measure', 'polaris-triage', 'Baseline'],
    [
      row('Jira calls per new ticket, at 200 a project', tickets.jiraCalls / 200, plainTickets.jiraCalls / 200),
      row(
        'Polaris writes per finding, at 2,000 given the same change',
        triage.polarisWrites / 2000,
        plainTriage.polarisWrites / 2000,
      ),
      row('A poll that finds nothing, 1 project', idle(small), ''),
      row('A poll that finds nothing, 1,000 projects', idle(wide), ''),
      row('Reads of the poll after 10 findings join 500', reads(small), ''),
      row('Reads of the poll after 10 findings join 50,000', reads(large), ''),
    ],
  );
}

async function wallTime(): Promise<string[]> {
  const shapes = times(10, { findings: 200, serious: 50, noise: 30 });
  const ours: Calls[] = [];
  for (let run = 0; run < 3; run++) ours.push(await firstPass('polaris-triage', shapes, LATENCY_MS));
  const plain = await firstPass('baseline', shapes, LATENCY_MS);
  const line = (name: string, usage: Calls): string =>
    row(
      name,
      usage.seconds.toFixed(1),
      (plain.seconds / usage.seconds).toFixed(1),
      usage.polarisReads,
      usage.polarisWrites,
      usage.jiraCalls,
      usage.jiraPeakRate,
    );
  const head = [
    '',
    'Seconds',
    'Times faster',
    'Polaris reads',
    'Polaris writes',
    'Jira calls',
    'Most to one Jira endpoint in a second',
  ];
  return table(head, [
    ...ours.map((usage, index) => line(`polaris-triage, run ${index + 1}`, usage)),
    line('Baseline', plain),
  ]);
}

async function scale(): Promise<string[]> {
  const rows: string[] = [];
  const seconds: number[] = [];
  for (const projects of [100, 1000]) {
    // One project holds a tenth of all findings.
    const shapes = [
      { findings: 50 * projects, serious: projects / 2, noise: 5 * projects },
      ...times(projects - 1, { findings: 451, serious: 5, noise: 45 }),
    ];
    const run = await withPortfolio(shapes, async (sandbox) => {
      const result = await runBundles(sandbox);
      checkEndState(sandbox, shapes);
      return { ...result, tickets: sandbox.site.issues.length };
    });
    const { poll = 0, evaluate = 0, triage = 0, tickets = 0 } = run.peakMb;
    seconds.push(run.seconds);
    rows.push(
      row(
        projects,
        shapes.reduce((sum, { findings }) => sum + findings, 0),
        50 * projects,
        run.tickets,
        run.seconds.toFixed(0),
        poll,
        evaluate,
        triage,
        tickets,
      ),
    );
  }
  const head = [
    'Projects',
    'Findings',
    'In the largest',
    'Tickets',
    'Seconds',
    'poll MB',
    'evaluate MB',
    'triage MB',
    'tickets MB',
  ];
  return [
    ...table(head, rows),
    '',
    `Ten times the size took ${((seconds[1] ?? 0) / (seconds[0] ?? 1)).toFixed(1)} times as long.`,
  ];
}

function bundles(): string[] {
  const { emptyMs, bundles: measured } = measureBundles();
  return table(
    ['Bundle', 'KiB', 'Start and import, ms'],
    [...measured.map(({ name, kib, ms }) => row(name, kib, ms)), row('An empty process', '', emptyMs)],
  );
}

async function reports(): Promise<string[]> {
  const measured = await measureReports(LATENCY_MS);
  return [
    ...table(
      ['', 'Polaris calls', 'Seconds', 'MB'],
      measured.map(({ name, calls: count, seconds, file }) =>
        row(name, count, seconds.toFixed(0), file?.megabytes.toFixed(1) ?? ''),
      ),
    ),
    '',
    `The page is in ${measured[0]?.file?.path}`,
  ];
}

export const MEASURES: Record<string, () => string[] | Promise<string[]>> = {
  bundles,
  'wall-time': wallTime,
  calls,
  coverity,
  cost,
  reports,
  imports,
  feeds,
  scale,
};
