import { previewEvaluation } from '../../functions/evaluate/commands.ts';
import { type AppliedChange, describeChange } from '../../functions/lib/model/change.ts';
import type { Finding } from '../../functions/lib/model/finding.ts';
import { isLicenceId } from '../../functions/lib/model/licence.ts';
import type { Project } from '../../functions/lib/model/project.ts';
import { cvesOf } from '../../functions/lib/model/risk.ts';
import { closureOf, isTicket, membersOf, type Ticket } from '../../functions/lib/model/ticket.ts';
import { type Verdict, verdicts } from '../../functions/lib/policy/conditions.ts';
import { decide } from '../../functions/lib/policy/decide.ts';
import { type Assessed, ticketOf } from '../../functions/lib/policy/decision.ts';
import { loadPolicy } from '../../functions/lib/policy/load.ts';
import { feedsOf } from '../../functions/lib/policy/questions.ts';
import type { Policy } from '../../functions/lib/policy/schema.ts';
import { describeFailure, mapBySource } from '../../functions/lib/runtime/each-source.ts';
import { type Job, jobFor } from '../../functions/lib/runtime/job.ts';
import { FEED_NAMES } from '../../functions/lib/sources/feeds.ts';
import { nameOf } from '../../functions/lib/tickets/closure.ts';
import { groupRequests } from '../../functions/lib/tickets/urgency.ts';
import { ServiceError } from '../../functions/lib/util/errors.ts';
import { mapConcurrently, unique } from '../../functions/lib/util/lists.ts';
import { oneLine, plural } from '../../functions/lib/util/text.ts';
import type { Preview } from '../../functions/tickets/commands.ts';
import { inWords } from '../plan/steps.ts';
import {
  CONCURRENT_PROJECTS,
  type LookOptions,
  previewFor,
  readFeeds,
  readLicencesAnew,
  readOnlyInvocation,
  selectedScope,
} from '../read-only.ts';
import type { Selection } from '../selection.ts';
import { print, printError, printJson } from '../terminal.ts';
import { idsInLedger, type Query, readQuery, searchSource } from './explain-query.ts';
import { withExistingLedger } from './ledger.ts';
import { checkedSecrets, type CommonOptions, type ExitCode, exitCodeOf } from './options.ts';

interface Match {
  project: string;
  id: string;
  finding: string;
}

interface Explanation extends Match {
  /** What the feeds say of the finding, if the policy uses one. */
  risk: string[];
  /** What the scanner reports, for the condition `property`. */
  properties: Record<string, string>;
  codeOwners?: string[];
  rules: { name: string; outcome: string; conditions: Verdict[] }[];
  done: { at: string; action: string; rule: string; reason: string }[];
  next: string[];
}

/** `explain --json` prints it as it is. */
interface Explained {
  explanations: Explanation[];
  /** The findings on other lines of the file that was asked about. */
  nearby: Match[];
  /** The projects and sources that could not be read. */
  problems: string[];
}

/** A shorter start of an id may well be shared with a finding that the ledger does not know. */
const DISTINCT_ID_LENGTH = 6;

/** What the feeds that the policy uses say of each of a finding's CVEs. */
function riskInWords(policy: Policy, finding: Finding): string[] {
  if (feedsOf(policy).length === 0) return [];
  const cves = cvesOf(finding);
  if (cves.length === 0) return ['It has no CVE, so the feeds say nothing of it'];
  const { exploited, scores, unanswered = [] } = finding.risk ?? {};
  return cves.map((cve, index) => {
    const facts = [
      exploited && `${exploited.includes(cve) ? '' : 'not '}known to be exploited`,
      scores && (scores[index] === null ? 'no EPSS score' : `EPSS score ${scores[index]}`),
      ...unanswered.map((feed) => `there is no copy of ${FEED_NAMES[feed]}, and what depends on one waits`),
    ];
    return `${cve}: ${facts.filter(Boolean).join('; ')}`;
  });
}

function rulesOf({ policy, now }: Job, { input, decision }: Assessed): Explanation['rules'] {
  const read = new Map<string, Verdict[]>();
  decide(policy, input, now(), (rule, seen) => read.set(rule.name, verdicts(rule.when, seen)));
  return policy.rules.map(({ name, enabled }) => {
    const skipped = decision.skipped.find(({ rule }) => rule === name);
    const matched = decision.matched.includes(name)
      ? `matches${skipped ? `, but ${skipped.action === 'set owner' ? 'sets no owner' : 'is skipped'}: ${skipped.why}` : ''}`
      : 'does not match';
    const notRead = read.size === 0 ? 'is not read: the finding is dismissed or excluded' : 'is not reached';
    return {
      name,
      outcome: enabled ? (read.has(name) ? matched : notRead) : 'is turned off',
      conditions: read.get(name) ?? [],
    };
  });
}

function doneTo(id: string, history: AppliedChange[], tickets: Ticket[], timeZone: string): Explanation['done'] {
  const done = [
    ...history.map(({ at, change, rule, reason, pending }) => ({
      at,
      rule,
      reason,
      action: describeChange(change, timeZone) + (pending ? ' (sent for approval)' : ''),
    })),
    ...tickets.flatMap((ticket) => {
      const { key, createdAt, reason, findingBatches } = ticket;
      const rule = findingBatches.find(({ ids }) => ids.includes(id))?.rule ?? '';
      const opened = { at: createdAt, action: `ticket ${key}`, rule, reason };
      const closure = closureOf(ticket);
      if (!closure) return [opened];
      const by = closure.by === 'person' ? 'by a person' : 'by policy';
      return [opened, { at: closure.at, action: `${key} closed as ${nameOf(closure)}`, rule: 'lifecycle', reason: by }];
    }),
  ];
  return done.toSorted((a, b) => a.at - b.at).map((one) => ({ ...one, at: new Date(one.at).toISOString() }));
}

function nextFor({ decision }: Assessed, timeZone: string, assignee?: string): string[] {
  return decision.actions.map((action): string => {
    switch (action.kind) {
      case 'triage':
        return `${describeChange(action.change, timeZone)} (${action.rule})`;
      case 'ticket':
        return `ticket in ${action.settings.project}${assignee ? ` ${assignee}` : ''} (${action.rule})`;
    }
  });
}

function matchOf({ name }: Job, finding: Finding): Match {
  const { id, what, where } = inWords(finding);
  return { project: name, id, finding: where ? `${what} in ${where}` : what };
}

/** If the project has any of the findings, evaluates the whole project, since nothing less tells whether a finding is new. */
async function explainIn(job: Job, ids: string[], preview: Preview): Promise<Explanation[]> {
  if (ids.length === 0) return [];
  const { projectLedger, source, project } = job;
  const [histories, records, { findings, unreadable }] = await Promise.all([
    projectLedger.history.byKey(ids),
    projectLedger.tickets.values(),
    source.read(project, { ids, withText: true }),
  ]);
  const assessed = findings.size > 0 ? await previewEvaluation(job) : [];
  const entries = new Map(assessed.map((entry) => [entry.input.perBranch[0].id, entry]));
  const allTickets = records.filter(isTicket);
  // Of the findings that share a ticket, the most urgent decides on its assignee.
  const assignees = new Map<string, string | undefined>();
  for (const requests of groupRequests(assessed.flatMap(({ decision }) => ticketOf(decision) ?? []))) {
    const asked = requests.filter(({ finding }) => ids.includes(finding.id));
    const assignee = asked.length > 0 ? await preview.assigneeOf(job, requests) : undefined;
    for (const { finding } of asked) assignees.set(finding.id, assignee?.words);
  }
  return ids.flatMap((id) => {
    const history = histories.get(id) ?? [];
    const tickets = allTickets.filter((ticket) => membersOf(ticket).includes(id));
    const why = unreadable.find((one) => one.id === id)?.why;
    const entry = entries.get(id);
    if (!entry && why === undefined && history.length + tickets.length === 0) return [];
    const absence = why === undefined ? 'on no watched branch now' : `unreadable: ${why}`;
    return {
      ...(entry ? matchOf(job, entry.input.perBranch[0]) : { project: job.name, id, finding: absence }),
      risk: entry ? riskInWords(job.policy, entry.input.perBranch[0]) : [],
      properties: Object.fromEntries(findings.get(id)?.[0].properties ?? []),
      codeOwners: entry?.input.perBranch[0].codeOwners,
      rules: entry ? rulesOf(job, entry) : [],
      done: doneTo(id, history, tickets, job.policy.timeZone),
      next: entry ? nextFor(entry, job.policy.timeZone, assignees.get(id)) : [],
    };
  });
}

/** Projects that hold the same code share finding ids, so even a whole id can have several explanations. */
export async function explainFindings(options: LookOptions, query: Query): Promise<Explained> {
  const invocation = readOnlyInvocation(options);
  await readFeeds(invocation);
  const preview = await previewFor(invocation.runtime);
  const scope = await selectedScope(invocation, options.only);
  const known = new Map<Project, string[]>();
  await mapConcurrently(scope.results, CONCURRENT_PROJECTS, async (project) =>
    known.set(project, await idsInLedger(jobFor(invocation, project), query)),
  );
  const isInLedger =
    query.ticketKey !== undefined ||
    (query.text.length >= DISTINCT_ID_LENGTH && [...known.values()].some((ids) => ids.length > 0));
  const { results, failures } = await mapBySource(
    scope.results,
    CONCURRENT_PROJECTS,
    async (project): Promise<Partial<Explained>> => {
      const job = jobFor(invocation, project);
      const ids = known.get(project) ?? [];
      if (isInLedger && ids.length === 0) return {};
      try {
        await job.source.recordScans?.(job, 'full');
        if (query.id && isLicenceId(query.id)) await readLicencesAnew(job);
        if (query.isWholeId && query.id) return { explanations: await explainIn(job, [query.id], preview) };
        const found = isInLedger ? { ids, nearby: [] } : await searchSource(job, query);
        return {
          explanations: await explainIn(job, unique([...ids, ...found.ids]), preview),
          nearby: found.nearby.map((finding) => matchOf(job, finding)),
        };
      } catch (error) {
        if (!(error instanceof ServiceError)) throw error;
        return { problems: [`${job.name}: ${error.message}`] };
      }
    },
  );
  return {
    explanations: results.flatMap(({ explanations = [] }) => explanations),
    nearby: results.flatMap(({ nearby = [] }) => nearby),
    problems: [
      ...[...scope.failures, ...failures].map(describeFailure),
      ...results.flatMap(({ problems = [] }) => problems),
    ],
  };
}

/** More findings than this are listed, and not explained one by one. */
const MAX_EXPLAINED = 3;
const MAX_LISTED = 30;

function explanationLines(explanation: Explanation): string[] {
  const { project, id, finding, risk, properties, codeOwners, rules, done, next } = explanation;
  const propertyLines = Object.entries(properties).map(([key, value]) => `  ${oneLine(`${key}: ${value}`)}`);
  const word = (truth: Verdict['truth']): string => (truth === 'unknown' ? truth : truth ? 'yes' : 'no').padEnd(7);
  return [
    oneLine(`${project}: ${finding}`),
    oneLine(`Id: ${id}`),
    ...risk.map((line) => oneLine(`${line}.`)),
    ...(codeOwners ? [oneLine(`Code owners: ${codeOwners.join(', ') || 'none'}`)] : []),
    ...rules.flatMap(({ name, outcome, conditions }) => [
      `  ${oneLine(`${name} ${outcome}`)}`,
      ...conditions.map(({ condition, truth }) => `    ${word(truth)}  ${oneLine(condition)}`),
    ]),
    `Done so far:${done.length > 0 ? '' : ' nothing.'}`,
    ...done.map(
      ({ at, action, rule, reason }) => `  ${at.slice(0, 16)}Z  ${oneLine(`${action} (${rule}: ${reason})`)}`,
    ),
    oneLine(`Still to do: ${next.join(', ') || 'nothing'}.`),
    ...(propertyLines.length > 0 ? ['Properties:', ...propertyLines] : []),
  ];
}

function listLines(matches: Match[]): string[] {
  const lines = unique(
    matches.map(({ id, project, finding }) => `  ${oneLine(id)}  ${oneLine(`${project}: ${finding}`)}`),
  );
  return lines.length > MAX_LISTED ? [...lines.slice(0, MAX_LISTED), `  and ${lines.length - MAX_LISTED} more`] : lines;
}

export function matchLines({ text }: Query, explanations: Explanation[]): string[] {
  const count = unique(explanations.map(({ id }) => id)).length;
  const heading = oneLine(`${plural(count, 'finding')} match ${text}.`);
  if (count > MAX_EXPLAINED)
    return [`${heading} Give the start of an id to explain one, or --json for all.`, ...listLines(explanations)];
  const lines = explanations.flatMap((one) => ['', ...explanationLines(one)]);
  return count > 1 ? [heading, ...lines] : lines.slice(1);
}

export function noMatchLines(
  { text, id, isWholeId, ticketKey, line }: Query,
  { nearby, problems }: Explained,
): string[] {
  if (problems.length > 0 && nearby.length === 0) return [oneLine(`Nothing that could be read matches ${text}.`)];
  if (isWholeId)
    return [`No watched branch in scope holds finding ${id}, and the ledger knows nothing of it. Check "scope".`];
  if (ticketKey)
    return [
      `The ledger has no ticket ${ticketKey} in a project in scope. Check the key, and --state or --stack. For a ticket that has been moved, try its old key.`,
    ];
  if (nearby.length > 0) return [`No finding is on line ${line}. That file has these:`, ...listLines(nearby)];
  const what = id ? `whose id starts with ${id}, or one in a file of that name` : `in ${oneLine(text)}`;
  return [`No watched branch in scope holds a finding ${what}. Check the spelling, and "scope".`];
}

export async function explain(
  options: CommonOptions & Pick<Selection, 'source' | 'project'>,
  [given = '']: string[],
): Promise<ExitCode> {
  const { policy } = loadPolicy(options.config);
  const query = readQuery(given);
  const secrets = await checkedSecrets(policy, { writes: false });
  const only = { source: options.source, project: options.project };
  const explained = await withExistingLedger(options, ({ store }) =>
    explainFindings({ policy, secrets, store, emit() {}, only }, query),
  );
  const { explanations, problems } = explained;
  if (options.json) printJson(explained);
  else if (explanations.length > 0) print(matchLines(query, explanations));
  if (explanations.length === 0) for (const line of noMatchLines(query, explained)) printError(line);
  for (const problem of problems) printError(`Not searched: ${problem}`);
  return explanations.length > 0 ? exitCodeOf(explained) : 1;
}
