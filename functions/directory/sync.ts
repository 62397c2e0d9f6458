/** Keeps the ledger's copy of the groups that the policy names. */
import type { Group } from '../lib/ledger/people.ts';
import { directorySettings, type DirectorySettings } from '../lib/policy/directory.ts';
import type { Invocation } from '../lib/runtime/job.ts';
import { CredentialsError, ServiceError } from '../lib/util/errors.ts';
import { unique } from '../lib/util/lists.ts';
import { MINUTE_MS } from '../lib/util/time.ts';
import { readGroup, type Reading, readUsers } from './groups.ts';
import { withDirectory } from './ldap.ts';

type Failure = CredentialsError | ServiceError;
type Syncing = Pick<Invocation, 'runtime' | 'remainingMs'>;

/** A schedule does not fire to the second. */
const EARLY_MS = MINUTE_MS / 2;
const STALE_AFTER_PERIODS = 3;
/** Time for one more request, and for recording the outcome. */
const RESERVE_MS = 2 * MINUTE_MS;

function asFailure(error: unknown): Failure {
  if (error instanceof CredentialsError || error instanceof ServiceError) return error;
  throw error;
}

/** What the directory says of some groups, or why it said nothing. One group's failure does not stop the others. */
export async function readGroups(
  { runtime: { secrets, now }, remainingMs }: Syncing,
  settings: DirectorySettings,
  names: string[],
): Promise<Map<string, Reading | Failure>> {
  function checkTime(): void {
    if (remainingMs() < RESERVE_MS) throw new ServiceError('The sync ran out of time. Narrow directory.userBase.');
  }
  try {
    return await withDirectory(settings, { secrets, checkTime }, async (directory) => {
      const users = await readUsers(directory, settings, now());
      const readings = new Map<string, Reading | Failure>();
      for (const name of names) readings.set(name, await readGroup(directory, settings, users, name).catch(asFailure));
      return readings;
    });
  } catch (error) {
    return new Map(names.map((name) => [name, asFailure(error)]));
  }
}

function afterReading(
  before: Group | undefined,
  reading: Reading | Failure,
  attempt: Pick<Group, 'triedAt' | 'policyHash'>,
  every: number,
): Group {
  const { triedAt } = attempt;
  if ('members' in reading)
    return { ...attempt, ...reading, syncedAt: triedAt, staleAt: triedAt + STALE_AFTER_PERIODS * every };
  // The stored `staleAt` is too late if the last sync's clock was ahead.
  const last = { ...before, staleAt: Math.min(before?.staleAt ?? triedAt, triedAt + STALE_AFTER_PERIODS * every) };
  // Tickets wait for a group only until the directory has responded once.
  return reading instanceof Error
    ? { ...last, ...attempt, failure: reading.message }
    : { members: [], ...last, ...attempt, ...reading };
}

/** Syncs the groups that are due. Each failure is a warning, and is returned. */
export async function syncDirectory(syncing: Syncing): Promise<Failure[]> {
  const { policy, policyHash, ledger, now, emit } = syncing.runtime;
  const settings = directorySettings(policy);
  if (!settings) return [];
  const triedAt = now();
  const stored = await ledger.groups.byKey();
  await ledger.groups.delete([...stored.keys()].filter((name) => !settings.groups.includes(name)));
  const due = settings.groups.filter((name) => {
    const group = stored.get(name);
    return group?.policyHash !== policyHash || group.failure || triedAt - group.triedAt >= settings.every - EARLY_MS;
  });
  if (due.length === 0) return [];

  const failures: Failure[] = [];
  for (const [name, reading] of await readGroups(syncing, settings, due)) {
    const group = afterReading(stored.get(name), reading, { triedAt, policyHash }, settings.every);
    await ledger.groups.put(name, group);
    if ('members' in reading) continue;
    failures.push(reading instanceof Error ? reading : new ServiceError(`The group "${name}": ${reading.failure}`));
    emit({ type: 'warning', message: describeGroup(name, group) });
  }
  return unique(failures);
}

/** What is wrong with a group that has failed to sync, or is stale. */
export function describeGroup(name: string, { syncedAt, failure }: Group): string {
  const state =
    syncedAt === undefined
      ? 'has never been synced'
      : `keeps its members of ${new Date(syncedAt).toISOString().slice(0, 16)}Z`;
  return `The group "${name}" ${state}. ${failure ?? 'No sync has run since. See docs/runbook.md#a-group-is-stale.'}`;
}
