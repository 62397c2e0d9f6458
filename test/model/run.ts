/** Runs one history. */
import { DAY, isWrite, MINUTE } from '../support/world.ts';
import { changesOf } from './changes.ts';
import { faultsOf } from './faults.ts';
import { passStart, startMachine, webhookStart } from './machine/machine.ts';
import { createOracle } from './oracle/oracle.ts';
import { dueSteps, watchPass } from './oracle/plan.ts';

/** With its waits for claims and for Jira's search. */
const LONGEST_PASS_MS = 120 * MINUTE;

const exchangesOf = ({ servers }) => servers.flatMap(({ log }) => log);

function doWork(machine, { start, next, nextAfterCalls, deliveries, mishap, mishapAtDelivery }) {
  const { sqs, scanner, scheduler } = machine;
  function startsOf(kind, afterCalls) {
    if (kind === 'webhook') return [webhookStart(scanner.scanCall(scanner.projects()[0]), afterCalls)];
    return kind === 'nothing' ? [] : [passStart(kind, afterCalls)];
  }
  return machine.work({
    starts: [...startsOf(start, 0), ...startsOf(next, nextAfterCalls)],
    deliveries,
    // Short waits pass within the round, so that retries meet the search lag.
    patienceMs: MINUTE,
    beforeDelivery(count) {
      if (count !== mishapAtDelivery) return;
      const victim = scheduler.pick(sqs.messages.filter(({ isInFlight }) => !isInFlight));
      if (mishap === 'lose') sqs.remove(victim);
      if (mishap === 'repeat') sqs.add(victim.queue, victim.group, victim.body);
    },
  });
}

/** Only what the schedules do by themselves: an approver's work aside, a few sweeps, and on two later days one that reads everything. */
async function settle(machine) {
  machine.stopFaults();
  for (const ms of [0, 60 * MINUTE, DAY, 60 * MINUTE, DAY, 60 * MINUTE]) {
    machine.scanner.approveAll();
    await machine.work();
    machine.clock.advance(ms);
    await machine.pass('sweep');
  }
}

async function furtherWrites(machine) {
  for (const { log } of machine.servers) log.length = 0;
  const before = machine.dynamo.ofImports();
  for (const pass of ['poll', 'full']) await machine.pass(pass);
  if (machine.dynamo.ofImports() !== before) return ['a further pass changed imported scans or their triage'];
  // What is refused for good is tried again at each pass, and changes nothing.
  return exchangesOf(machine)
    .filter(isWrite)
    .filter(({ reply }) => reply?.status < 300 && reply.body?.count !== 0)
    .map(({ request }) => `a further pass wrote ${request.method} ${request.path}`);
}

/** Leaves no message queued. The work of a message that is lost stays in the ledger, for the next pass. */
async function emptyQueues(machine, { losesMessages = true }) {
  await machine.work({ deliveries: losesMessages ? 0 : Infinity });
  machine.sqs.messages = [];
}

/** Makes a plan and then a full pass, and returns where they differ. */
async function checkPlan(machine, { after }, count) {
  // What an unanswered call did cannot be known until the service has had time to catch up. A plan only warns of such a call.
  if (machine.dynamo.hasClaims() || machine.dynamo.unansweredTriage().length > 0) machine.clock.advance(5 * MINUTE);
  // The clock stands still during a plan, which would time a Squore analysis at the very moment of the last change.
  machine.clock.advance(1);
  // Deadlines and daily limits go by the date, so the plan and the pass must fall on the same day.
  const untilMidnightMs = DAY - (machine.clock.now() % DAY);
  if (untilMidnightMs < LONGEST_PASS_MS) machine.clock.advance(untilMidnightMs);
  const compareWith = watchPass(machine);
  const { steps, writes, problems } = await machine.plan();
  for (const step of steps) machine.trace?.('plan', step.kind, step);
  for (const problem of problems) machine.trace?.('plan', 'problem', problem);
  await machine.pass('full');
  const due = dueSteps(steps);
  const { differences, excused } = compareWith(due);
  count('plans judged', 1);
  count('plans judged that listed a write', Number(due.length > 0));
  count('tickets excused from a plan', excused.length);
  for (const { kind } of due) count(`planned: ${kind}`, 1);
  const broken = [...(writes > 0 ? [`the plan itself made ${writes} writes`] : []), ...differences].map(
    (text) => `plan after ${after}: ${text}`,
  );
  for (const text of broken) machine.trace?.('oracle', text);
  return broken;
}

/** Lets the faults stop after the last round, and returns the promises that were broken. `tally` counts what happened. */
export async function run(source, { setup, rounds, plannedRounds }, { tally = {}, print } = {}) {
  const machine = await startMachine(source, setup, print);
  const count = (name, amount) => (tally[name] = (tally[name] ?? 0) + amount);
  try {
    const { facts, observe, verdict } = createOracle(machine, setup);
    const shared = { ...changesOf(machine, facts), ...faultsOf(machine, facts) };
    const steps = { ...shared, ...source.changesOf?.(machine, facts, shared) };
    machine.onWrite = observe;
    for (const name of ['api', 'web']) machine.scanner.addProject(name, { isOld: true });
    await machine.work();
    await machine.pass('poll');
    facts.acquainted();
    observe();

    async function play({ changes, faults = [], work }) {
      for (const step of [...changes, ...faults]) {
        machine.trace?.('history', step.do, step);
        await steps[step.do](step);
        observe();
      }
      if (!work) return;
      machine.trace?.('history', 'work', work);
      await doWork(machine, work);
      machine.renewTokens();
    }
    for (const round of rounds) await play(round);
    for (const step of rounds.flatMap(({ changes, faults }) => [...changes, ...faults])) count(step.do, 1);
    machine.trace?.('history', 'the faults stop');
    await settle(machine);
    const broken = verdict(await machine.problems());

    count('requests', exchangesOf(machine).length);
    count('faulted answers', exchangesOf(machine).filter(({ faulted }) => faulted).length);
    count('crashes', machine.scheduler.crashCount);
    count('switches between invocations', machine.scheduler.switchCount);
    count('tickets', machine.site.issues.length);
    count('findings new on a release branch', facts.owedByReleases);
    for (const [name, amount] of Object.entries(machine.scanner.tally ?? {})) count(name, amount);
    for (const { type, change } of machine.events) if (type === 'ticket-changed') count(change, 1);
    broken.push(...(await furtherWrites(machine)));
    if (broken.length > 0) return broken;

    // A full pass mends much, so these rounds come after the verdict, where they hide no fault of the other rounds.
    machine.stopRefusals();
    for (const round of plannedRounds) {
      await play(round);
      machine.stopRefusals();
      await emptyQueues(machine, round);
      broken.push(...(await checkPlan(machine, round, count)));
    }
    return [...broken, ...facts.violations];
  } finally {
    await machine.close();
  }
}
