import { readAndDecide } from '../../functions/evaluate/evaluation.ts';
import { describeChange } from '../../functions/lib/model/change.ts';
import { isTicket, membersOf } from '../../functions/lib/model/ticket.ts';
import { type Job, jobFor } from '../../functions/lib/pipeline/job.ts';
import { type Verdict, verdicts } from '../../functions/lib/policy/conditions.ts';
import { decide } from '../../functions/lib/policy/decide.ts';
import type { Assessed } from '../../functions/lib/policy/doubt.ts';
import { mapConcurrently } from '../../functions/lib/util/concurrent.ts';
import { oneLine } from '../../functions/lib/util/text.ts';
import { wholeScope } from '../../functions/poll/scope.ts';
import type { HostOptions } from '../local/host.ts';
import { inWords } from '../plan/step.ts';
import { CONCURRENT_PROJECTS, pickProjects, readOnlyInvocation } from '../read-only.ts';

export interface Explanation {
  project: string;
  finding: string;
  rules: { name: string; outcome: string; conditions: Verdict[] }[];
  done: { at: string; action: string; rule: string; reason: string }[];
  next: string[];
}

function rulesOf({ policy, now }: Job, { input, decision }: Assessed): Explanation['rules'] {
  const read = new Map<string, Verdict[]>();
  decide(policy, input, now(), (rule, seen) => read.set(rule.name, verdicts(rule.when, seen)));
  return policy.rules.map(({ name, enabled }) => {
    const skipped = decision.skipped.find(({ rule }) => rule === name);
    const matched = decision.matched.includes(name)
      ? `matches${skipped ? `, but is skipped: ${skipped.why}` : ''}`
      : 'does not match';
    const unread = read.size === 0 ? 'is not read: the finding is dismissed or excluded' : 'is not reached';
    return {
      name,
      outcome: enabled ? (read.has(name) ? matched : unread) : 'is turned off',
      conditions: read.get(name) ?? [],
    };
  });
}

async function explainIn(job: Job, id: string): Promise<Explanation[]> {
  const { projectLedger, policy, source, project } = job;
  const [history, records, { findings, unreadable }] = await Promise.all([
    projectLedger.history.get(id),
    projectLedger.tickets.list(),
    source.readById(project, [id]),
  ]);
  const tickets = records
    .map(({ value }) => value)
    .filter(isTicket)
    .filter((ticket) => membersOf(ticket).includes(id));
  if (!history && tickets.length + findings.size + unreadable.length === 0) return [];
  // The whole evaluation, since only that knows whether the finding is new.
  const entry =
    findings.size > 0
      ? (await readAndDecide(job, 'full')).assessed.find(({ input }) => input.sightings[0].id === id)
      : undefined;
  const done = [
    ...(history?.value ?? []).map(({ at, change, rule, reason, pending }) => ({
      at,
      rule,
      reason,
      action: describeChange(change, policy.timeZone) + (pending ? ' (sent for approval)' : ''),
    })),
    ...tickets.flatMap(({ key, createdAt, reason, findingBatches, closed }) => [
      {
        at: createdAt,
        action: `ticket ${key}`,
        rule: findingBatches.find(({ ids }) => ids.includes(id))?.rule ?? '',
        reason,
      },
      ...(closed
        ? [
            {
              at: closed.at,
              action: `${key} closed as ${closed.resolution ?? closed.status}`,
              rule: 'lifecycle',
              reason: `by ${closed.by === 'person' ? 'a person' : 'policy'}`,
            },
          ]
        : []),
    ]),
  ];
  const words = entry && inWords(entry.input.sightings[0]);
  const { intents = [], ticket } = entry?.decision ?? {};
  const absence = unreadable[0] ? `unreadable: ${unreadable[0].why}` : 'on no watched branch now';
  return [
    {
      project: job.name,
      finding: words ? `${words.what}${words.where ? ` in ${words.where}` : ''}` : absence,
      rules: entry ? rulesOf(job, entry) : [],
      done: done.toSorted((a, b) => a.at - b.at).map((one) => ({ ...one, at: new Date(one.at).toISOString() })),
      next: [
        ...intents.map(({ change, rule }) => `${describeChange(change, policy.timeZone)} (${rule})`),
        ...(ticket ? [`ticket in ${ticket.settings.project} (${ticket.rule})`] : []),
      ],
    },
  ];
}

/** Projects that hold the same code share finding ids, so there can be several. */
export async function explainFinding(
  options: HostOptions,
  id: string,
  only: string | undefined,
): Promise<Explanation[]> {
  const invocation = readOnlyInvocation(options);
  const projects = await wholeScope(invocation);
  const asked = only === undefined ? projects : pickProjects(projects, only);
  return (
    await mapConcurrently(asked, CONCURRENT_PROJECTS, (project) => explainIn(jobFor(invocation, project), id))
  ).flat();
}

export function explanationLines({ project, finding, rules, done, next }: Explanation): string[] {
  const word = (truth: Verdict['truth']): string => (truth === 'unknown' ? truth : truth ? 'yes' : 'no').padEnd(7);
  return [
    oneLine(`${project}: ${finding}`),
    ...rules.flatMap(({ name, outcome, conditions }) => [
      `  ${oneLine(`${name} ${outcome}`)}`,
      ...conditions.map(({ condition, truth }) => `    ${word(truth)}  ${oneLine(condition)}`),
    ]),
    `Done so far:${done.length > 0 ? '' : ' nothing.'}`,
    ...done.map(
      ({ at, action, rule, reason }) => `  ${at.slice(0, 16)}Z  ${oneLine(`${action} (${rule}: ${reason})`)}`,
    ),
    oneLine(`Still to do: ${next.join(', ') || 'nothing'}.`),
  ];
}
