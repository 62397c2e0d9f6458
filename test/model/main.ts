/** `npm run test:faults`: runs histories on every core, or replays one. docs/performance.md lists the settings. */
import { once } from 'node:events';
import { availableParallelism } from 'node:os';
import { isMainThread, parentPort, Worker, workerData } from 'node:worker_threads';
import { removeSafeguard } from './mutations.ts';

const { MODEL_SOURCE, MODEL_RUNS, MODEL_SEED, MODEL_THREADS, MODEL_REPLAY, MODEL_SHRINK, MODEL_MUTATION } = process.env;
const seed = Number(MODEL_SEED ?? 1);
const runs = Number(MODEL_RUNS ?? 2500);
const threads = Number(MODEL_THREADS ?? availableParallelism());
if (![runs, threads].every((count) => Number.isInteger(count) && count > 0))
  throw new Error('MODEL_RUNS and MODEL_THREADS must be whole numbers above 0.');

// The product is imported only now, so that it is loaded without the safeguard.
if (MODEL_MUTATION) removeSafeguard(MODEL_MUTATION);
const { brokenBy, drawHistories, missingFrom, shrink, SOURCES } = await import('./suite.ts');

const sources = SOURCES.filter(({ name }) => !MODEL_SOURCE || name === MODEL_SOURCE);
if (sources.length === 0 || (MODEL_REPLAY && !MODEL_SOURCE))
  throw new Error(`Set MODEL_SOURCE to one of ${SOURCES.map(({ name }) => name).join(', ')}.`);

async function replay([source], index) {
  const history = MODEL_SHRINK
    ? await shrink(source, seed, index)
    : (await drawHistories(source, seed, index + 1)).at(-1);
  const print = (...parts) =>
    console.log(parts.map((part) => (typeof part === 'object' ? JSON.stringify(part) : part)).join(' '));
  print('setup', history.setup);
  const broken = await brokenBy(source, history, { print });
  console.log(broken.join('\n') || 'No promise was broken.');
  return broken.length === 0;
}

/** Runs the histories that fall to one thread, and reports each. */
async function runShare(thread, report) {
  // The product makes many errors that it handles. A replay has the stacks.
  Error.stackTraceLimit = 0;
  for (const source of sources) {
    for (const [index, history] of (await drawHistories(source, seed, runs)).entries()) {
      if (index % threads !== thread) continue;
      const tally = {};
      report({ name: source.name, index, tally, broken: await brokenBy(source, history, { tally }) });
    }
  }
}

async function runAll() {
  const tallies = Object.fromEntries(sources.map(({ name }) => [name, { histories: 0, 'failed histories': 0 }]));
  function report({ name, index, tally, broken }) {
    const counts = { ...tally, histories: 1, 'failed histories': Number(broken.length > 0) };
    for (const [what, amount] of Object.entries(counts)) tallies[name][what] = (tallies[name][what] ?? 0) + amount;
    if (tallies[name].histories % 500 === 0) console.log(`${name}: ${tallies[name].histories} of ${runs} histories`);
    if (broken.length === 0) return;
    const mutation = MODEL_MUTATION ? `MODEL_MUTATION=${MODEL_MUTATION} ` : '';
    console.log(`${mutation}MODEL_SOURCE=${name} MODEL_SEED=${seed} MODEL_REPLAY=${index} npm run test:faults`);
    for (const promise of broken) console.log(`  ${promise}`);
    if (MODEL_MUTATION) process.exit(1);
  }
  const others = Array.from({ length: threads - 1 }, (_, index) =>
    once(new Worker(import.meta.filename, { workerData: index + 1 }).on('message', report), 'exit'),
  );
  await Promise.all([runShare(0, report), ...others]);

  const rows = [...new Set(Object.values(tallies).flatMap(Object.keys))].toSorted();
  const rowOf = (what) => Object.fromEntries(sources.map(({ name }) => [name, tallies[name][what] ?? 0]));
  console.table(Object.fromEntries(rows.map((what) => [what, rowOf(what)])));
  const failures = sources.flatMap((source) => {
    const { histories, 'failed histories': failed } = tallies[source.name];
    return [
      ...(histories === runs ? [] : [`only ${histories} of ${runs} histories ran`]),
      ...(failed > 0 ? [`${failed} of ${runs} histories failed`] : []),
      ...missingFrom(tallies, source).map((what) => `no history had "${what}"`),
    ].map((failure) => `${source.name}: ${failure}`);
  });
  const { user, system } = process.cpuUsage();
  console.log(failures.join('\n') || `No promise was broken in ${runs * sources.length} histories of seed ${seed}.`);
  console.log(`${Math.round(process.uptime())} s, and ${Math.round((user + system) / 1e6)} s of CPU.`);
  return failures.length === 0;
}

if (!isMainThread) await runShare(workerData, (result) => parentPort.postMessage(result, []));
else if (!(await (MODEL_REPLAY ? replay(sources, Number(MODEL_REPLAY)) : runAll()))) process.exitCode = 1;
