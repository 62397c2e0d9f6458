import { describeGroup } from '../../functions/directory/sync.ts';
import { type Ledger, openLedger } from '../../functions/lib/ledger/ledger.ts';
import { type FailedPass, isStillFailing, type LastPass } from '../../functions/lib/ledger/passes.ts';
import { needMarks, shownName } from '../../functions/lib/model/project.ts';
import { sourceIdOf, sourceTitle } from '../../functions/lib/model/source-kind.ts';
import { closureOf, isLive } from '../../functions/lib/model/ticket.ts';
import { feedProblem } from '../../functions/lib/sources/feeds.ts';
import { ticketConcerns } from '../../functions/lib/tickets/concerns.ts';
import { mapConcurrently, unique } from '../../functions/lib/util/lists.ts';
import { oneLine, plural } from '../../functions/lib/util/text.ts';
import { DAY_MS, HOUR_MS } from '../../functions/lib/util/time.ts';
import { about, noticeLines, type Outcome, readWaiting, waitingLines } from '../outcome.ts';
import type { Depth } from '../stack.ts';
import { printResult } from '../terminal.ts';
import { withLedgerIfAny } from './ledger.ts';
import { type CommonOptions, type ExitCode, exitCodeOf } from './options.ts';

interface Status {
  lastPasses: Record<string, string>;
  projects: number;
  tickets: { open: number; closed: number; closedByPeopleUnresolved: number };
  waiting: Outcome['waiting'];
  queues?: Depth[];
  /** The folder of a local ledger, and whether `serve` is running on it. */
  state?: string;
  isServing?: boolean;
  /** Projects in scope that are not followed, a clock that was wrong, or a missing ledger. */
  warnings: string[];
  problems: string[];
}

/** Older errors are not shown. The daily full read records an error again if it lasts. */
const ERRORS_LAST_MS = DAY_MS + 2 * HOUR_MS;

function describeFailedPass({ source, pass, at, message }: FailedPass): string {
  const where = source ? ` for ${sourceTitle(source)}` : '';
  // No schedule repeats a full pass.
  const advice = pass === 'full' ? ' This shows until a full pass works: "polaris-triage run" makes one.' : '';
  return `The ${pass} pass of ${new Date(at).toISOString().slice(0, 16)}Z failed${where}. ${message}${advice}`;
}

async function readFeedProblems({ feeds }: Ledger, lastPass: LastPass | undefined): Promise<string[]> {
  if (!lastPass?.feeds) return [];
  const states = await feeds.byKey(lastPass.feeds);
  return lastPass.feeds.flatMap(
    (feed) => feedProblem(feed, states.get(feed) ?? { url: '', triedAt: 0 }, lastPass.at) ?? [],
  );
}

/** A group whose last sync failed is a warning, and a problem once its members are stale. */
async function groupNotices(
  ledger: Ledger,
  policyHashes: string[],
  lastPassAt: number,
): Promise<{ warnings: string[]; problems: string[] }> {
  const notices = (await ledger.groups.list())
    // An earlier policy's groups stay in the ledger if the current policy has no directory.
    .filter(({ value }) => policyHashes.length === 0 || policyHashes.includes(value.policyHash))
    .map(({ key, value }) => ({
      text: describeGroup(key, value),
      hasFailed: value.failure !== undefined,
      isStale: Math.max(lastPassAt, value.triedAt) >= value.staleAt,
    }));
  return {
    warnings: notices.filter(({ hasFailed, isStale }) => hasFailed && !isStale).map(({ text }) => text),
    problems: notices.filter(({ isStale }) => isStale).map(({ text }) => text),
  };
}

export async function readStatus(ledger: Ledger, queues: Depth[] | undefined): Promise<Status> {
  const [passes, known, lastErrors, releases, polls, failedPasses] = await Promise.all([
    ledger.passes.list(),
    ledger.projects.list(),
    ledger.lastErrors.values(),
    ledger.releases.byKey(),
    ledger.poll.values(),
    ledger.failedPasses.values(),
  ]);
  const isMarked = needMarks(known.map(({ value }) => sourceIdOf(value)));
  const names = new Map(known.map(({ key, value }) => [key, shownName(value, isMarked)]));
  const departed = new Set(known.filter(({ value }) => value.departure).map(({ key }) => key));
  const projects = await mapConcurrently(known, 8, async ({ key, value: project }) => {
    const records = await ledger.of(key).tickets.list();
    const concerns = ticketConcerns(project, records, releases.get(key));
    return { records, concerns: concerns.map(({ message }) => about({ project: names.get(key), message })) };
  });
  const tickets = projects.flatMap(({ records }) => records.map(({ value }) => value)).filter(isLive);
  const closures = tickets.flatMap((ticket) => closureOf(ticket) ?? []);
  // The ledger reads a pass that is dated in the future as made at 0.
  const misdated = passes.filter(({ value }) => value.at === 0);
  const dated = passes.filter(({ value }) => value.at > 0);
  const lastPass = passes.map(({ value }) => value).toSorted((a, b) => b.at - a.at)[0];
  const lastPassAt = lastPass?.at ?? 0;
  const policyHashes = polls.map(({ policyHash }) => policyHash);
  const groups = await groupNotices(ledger, policyHashes, lastPassAt);
  const standing = lastErrors.filter(
    ({ at, projectId }) => lastPassAt - at < ERRORS_LAST_MS && !departed.has(projectId),
  );
  const followed = [...names.keys()].filter((id) => !departed.has(id));
  const deadLetters = (queues ?? []).filter((depth) => depth.deadLetters > 0);
  return {
    lastPasses: Object.fromEntries(dated.map(({ key, value }) => [key, new Date(value.at).toISOString()])),
    projects: followed.length,
    tickets: {
      open: tickets.length - closures.length,
      closed: closures.length,
      closedByPeopleUnresolved: closures.filter(({ resolved }) => !resolved).length,
    },
    waiting: await readWaiting(ledger, followed),
    queues,
    warnings: [
      ...polls.flatMap(({ wholeList }) => wholeList?.warnings ?? []),
      ...groups.warnings,
      ...misdated.map(
        ({ key }) =>
          `The last ${key} pass is dated in the future, and that date is ignored. A clock was wrong then, or is wrong here.`,
      ),
    ],
    problems: [
      ...failedPasses.filter((failed) => isStillFailing(failed, passes)).map(describeFailedPass),
      ...unique([
        ...standing.flatMap(({ projectId, messages }) =>
          messages.map((message) => about({ project: names.get(projectId) ?? projectId, message })),
        ),
        ...projects.flatMap(({ concerns }) => concerns),
      ]),
      ...groups.problems,
      ...(await readFeedProblems(ledger, lastPass)),
      ...deadLetters.map(
        ({ queue, deadLetters: count }) =>
          `The ${queue} queue has ${plural(count, 'dead letter')}. See docs/runbook.md#deadletters.`,
      ),
    ],
  };
}

function statusLines(report: Status): string[] {
  const { lastPasses, projects, tickets, waiting, queues, state, isServing, problems } = report;
  const passes = Object.entries(lastPasses).map(([pass, at]) => `${pass} ${at.slice(0, 16)}Z`);
  const depths = queues
    ?.filter(({ queue }) => queue !== 'schedule')
    .map(({ queue, waiting: count }) => `${queue} ${count}`);
  const verdict =
    passes.length > 0 ? 'Nothing is held or failing.' : 'No pass is on record, so there is nothing to judge by.';
  return [
    ...(state ? [oneLine(`Ledger: ${state}${isServing ? ', where "serve" is running' : ''}.`)] : []),
    `Last passes: ${passes.join(', ') || 'none yet'}.`,
    `${plural(projects, 'project')}, ${plural(tickets.open, 'open ticket')}, ${tickets.closed} closed (${tickets.closedByPeopleUnresolved} by a person while a finding is still open).`,
    ...(depths ? [`Messages queued: ${depths.join(', ')}.`] : []),
    ...waitingLines(waiting),
    ...noticeLines(report, Infinity),
    ...(problems.length > 0 ? [] : [verdict]),
  ];
}

export async function status(options: CommonOptions): Promise<ExitCode> {
  const result = await withLedgerIfAny(options, async ({ store, stack, serve, dir, absence }) => {
    const read = await readStatus(openLedger(store, { clock: { now: Date.now } }), await stack?.depths());
    return { ...read, warnings: absence ? [absence] : read.warnings, state: dir, isServing: serve && true };
  });
  printResult(options, result, statusLines(result));
  return exitCodeOf(result);
}
