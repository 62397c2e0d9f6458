/** Runs one history. */
import { DAY, isWrite, MINUTE } from '../support/world.ts';
import { changesOf } from './changes.ts';
import { faultsOf } from './faults.ts';
import { passStart, startMachine, webhookStart } from './machine/machine.ts';
import { createOracle } from './oracle/oracle.ts';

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

/** Lets the faults stop after the last round, and returns the promises that were broken. `tally` counts what happened. */
export async function run(source, { setup, rounds }, { tally = {}, print } = {}) {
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

    for (const round of rounds) {
      for (const step of [...round.changes, ...round.faults]) {
        machine.trace?.('history', step.do, step);
        await steps[step.do](step);
        count(step.do, 1);
        observe();
      }
      machine.trace?.('history', 'work', round.work);
      await doWork(machine, round.work);
      machine.renewTokens();
    }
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
    return [...broken, ...(await furtherWrites(machine))];
  } finally {
    await machine.close();
  }
}
