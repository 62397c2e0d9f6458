/** Runs the functions' own code for the commands that write nothing: `plan`, `explain`, `report` and the previews. */
import { syncDirectory } from '../functions/directory/sync.ts';
import { previewDeparture, refreshCopies } from '../functions/evaluate/commands.ts';
import type { Ledger } from '../functions/lib/ledger/ledger.ts';
import type { Emit } from '../functions/lib/model/events.ts';
import type { Queues } from '../functions/lib/model/messages.ts';
import { type Project, projectName } from '../functions/lib/model/project.ts';
import { sourceIdOf } from '../functions/lib/model/source-kind.ts';
import type { Item, Store } from '../functions/lib/model/store.ts';
import { directorySettings } from '../functions/lib/policy/directory.ts';
import { hasSource } from '../functions/lib/policy/scope.ts';
import type { FromSources } from '../functions/lib/runtime/each-source.ts';
import { describeFailure, errorOf, mapBySource, wholeScope } from '../functions/lib/runtime/each-source.ts';
import { checkFeeds, reportFeeds } from '../functions/lib/runtime/feeds.ts';
import { type Invocation, type Job, jobFor } from '../functions/lib/runtime/job.ts';
import type { Runtime } from '../functions/lib/runtime/runtime.ts';
import { connectSources } from '../functions/lib/runtime/sources.ts';
import { messageOf, SetupError } from '../functions/lib/util/errors.ts';
import { isNonEmpty, unique } from '../functions/lib/util/lists.ts';
import { openPreview, type Preview } from '../functions/tickets/commands.ts';
import { UsageError } from './commands/options.ts';
import { type HostOptions, localRuntime } from './local/host.ts';
import { about } from './outcome.ts';
import { type Selection, selectProjects } from './selection.ts';

/** A store whose writes stay in memory, so that a command which only looks can run the functions' own code. */
function withWritesInMemory(store: Store): Store {
  /** By partition and key. Undefined is an item that was deleted. */
  const written = new Map<string, Map<string, Item | undefined>>();
  function write(pk: string, sk: string, item: Item | undefined): void {
    written.set(pk, (written.get(pk) ?? new Map<string, Item | undefined>()).set(sk, item));
  }
  function withWritten(pk: string, stored: Item[], sks: Iterable<string>): Item[] {
    const own = written.get(pk);
    return [...stored.filter(({ sk }) => !own?.has(sk)), ...[...new Set(sks)].flatMap((sk) => own?.get(sk) ?? [])];
  }
  const get: Store['get'] = async (pk, sks) => withWritten(pk, await store.get(pk, sks), sks);
  return {
    get,
    list: async (pk) => withWritten(pk, await store.list(pk), written.get(pk)?.keys() ?? []),
    async put(items) {
      for (const item of items) write(item.pk, item.sk, item);
    },
    async swap(item, expectedRev) {
      const isExpected = (await get(item.pk, [item.sk]))[0]?.rev === expectedRev;
      if (isExpected) write(item.pk, item.sk, item);
      return isExpected;
    },
    async delete(pk, sks) {
      for (const sk of sks) write(pk, sk, undefined);
    },
  };
}

/** The first project that needs its labels has them read for the whole portfolio. */
function answersOnDemand(runtime: Runtime): Ledger['portfolioAnswers'] {
  const { portfolioAnswers } = runtime.ledger;
  let read: Promise<unknown> | undefined;
  async function readAll(): Promise<void> {
    for (const source of connectSources(runtime).all)
      await source.refreshAnswers?.((await source.listProjects()).projects, true);
  }
  return {
    ...portfolioAnswers,
    async get(projectId) {
      await (read ??= readAll());
      return portfolioAnswers.get(projectId);
    },
  };
}

export async function readLicencesAnew(job: Job): Promise<void> {
  if (job.policy.polaris?.licenses)
    await refreshCopies(job, (await job.ledger.progress.get(job.project.id))?.value, true);
}

export const CONCURRENT_PROJECTS = 4;

const NO_QUEUES: Queues = { send: async () => {}, delay: async () => {} };

/** For a command that changes nothing. Its writes to the ledger last as long as the command, and its messages are dropped. */
export function readOnlyInvocation(options: HostOptions): Invocation {
  const local = localRuntime({ ...options, store: withWritesInMemory(options.store) }, NO_QUEUES);
  const runtime = { ...local, ledger: { ...local.ledger, portfolioAnswers: answersOnDemand(local) } };
  return { runtime, sources: connectSources(runtime), remainingMs: () => Infinity };
}

/** For sending digests, whose only lasting writes are the records of what was sent. */
export function digestInvocation(options: HostOptions): Invocation {
  const { runtime, ...invocation } = readOnlyInvocation(options);
  const { digests } = localRuntime({ ...options, savesCorrections: () => true }, NO_QUEUES).ledger;
  return { ...invocation, runtime: { ...runtime, ledger: { ...runtime.ledger, digests } } };
}

/** With LDAP_PASSWORD, a preview reads the groups that are due anew. Without it, the ledger's copy counts. */
export function previewFor(runtime: Runtime): Promise<Preview> {
  let synced: Promise<void> | undefined;
  async function syncGroups(): Promise<void> {
    if (directorySettings(runtime.policy) && (await runtime.secrets.read('LDAP_PASSWORD')))
      await syncDirectory({ runtime, remainingMs: () => Infinity });
  }
  return openPreview(runtime, () => (synced ??= syncGroups()));
}

export interface LookOptions extends HostOptions {
  /** Narrows the projects in scope. */
  only?: Selection;
}

/** The projects that a command is to look at, and the sources that could not be asked for theirs. */
export async function selectedScope(invocation: Invocation, only: Selection = {}): Promise<FromSources<Project>> {
  if (only.source && !hasSource(invocation.runtime.policy, only.source))
    throw new UsageError(`The policy does not have the source "${only.source}".`);
  const { results, failures } = await wholeScope(invocation, only.source);
  try {
    return { results: selectProjects(results, only), failures };
  } catch (error) {
    // The project may well be in a source that is down.
    if (error instanceof UsageError && isNonEmpty(failures)) throw errorOf(failures);
    throw error;
  }
}

export function isNarrowed(only: Selection = {}): boolean {
  return (only.source ?? only.application ?? only.project) !== undefined;
}

/** The projects in the ledger that their source no longer lists, and whose tickets may still need a comment. */
async function missingFrom({ results, failures }: FromSources<Project>, { ledger }: Runtime): Promise<Project[]> {
  const listed = new Set(results.map(({ id }) => id));
  const wasAsked = (project: Project): boolean => failures.every(({ source }) => source !== sourceIdOf(project));
  return (await ledger.projects.values()).filter(
    (project) => !listed.has(project.id) && !project.departure?.isSettled && wasAsked(project),
  );
}

export interface ProjectResults<T> {
  inScope: number;
  /** No source had to be left out. */
  hasEverySource: boolean;
  /** Of the projects that could be read, in the order of their names. */
  results: T[];
  warnings: string[];
  problems: string[];
}

/** Looks at every project in scope. A project or a source that cannot be read is a problem, and does not stop the rest. */
export async function forEachProject<T>(
  options: LookOptions & {
    needsFeeds?: boolean;
    /** Also looks at the projects that have left the scope, unless the options narrow it. */
    withDeparted?: boolean;
  },
  look: (job: Job) => Promise<T>,
  concurrency = CONCURRENT_PROJECTS,
): Promise<ProjectResults<T>> {
  const warnings: string[] = [];
  const problems: string[] = [];
  const emit: Emit = (event) => {
    if (event.type === 'warning') warnings.push(about(event));
    if (event.type === 'problem') problems.push(about(event));
    options.emit(event);
  };
  const invocation = readOnlyInvocation({ ...options, emit });
  const scope = await selectedScope(invocation, options.only);
  const projects = scope.results.toSorted((a, b) => projectName(a).localeCompare(projectName(b)));
  if (options.needsFeeds) await readFeeds(invocation);
  emit({ type: 'polled', pass: 'full', projects: projects.length });
  const departed =
    options.withDeparted && !isNarrowed(options.only) ? await missingFrom(scope, invocation.runtime) : [];
  const looked = await mapBySource([...projects, ...departed], concurrency, async (project): Promise<T[]> => {
    const job = jobFor(invocation, project);
    try {
      if (departed.includes(project)) {
        const othersAreListed = projects.some(({ source }) => source === project.source);
        const known = await previewDeparture(job, othersAreListed);
        return known ? [await look(jobFor(invocation, known))] : [];
      }
      await job.source.recordScans?.(job, 'full');
      return [await look(job)];
    } catch (error) {
      if (error instanceof SetupError) throw error;
      problems.push(`${job.name}: ${messageOf(error)}`);
      return [];
    } finally {
      emit({ type: 'evaluated', project: job.name, projectId: project.id, pass: 'full', scans: 0, findings: 0 });
    }
  });
  const failures = [...scope.failures, ...looked.failures];
  return {
    inScope: projects.length,
    hasEverySource: failures.length === 0,
    results: looked.results.flatMap((result) => result),
    warnings: unique(warnings),
    problems: unique([...failures.map(describeFailure), ...problems]),
  };
}

/** Downloads the feeds that a pass would download now. The invocation must be from `readOnlyInvocation`. */
export async function readFeeds({ runtime }: Invocation): Promise<void> {
  // Memory needs no pause between writes.
  reportFeeds(runtime, await checkFeeds({ ...runtime, sleep: () => Promise.resolve() }, 'due'));
}
