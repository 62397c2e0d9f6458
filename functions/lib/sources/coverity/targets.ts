/** Finds out, straight before a write, which of its findings may still have it. */
import type { KeptTriage } from '../../ledger/sources.ts';
import type { Change } from '../../model/change.ts';
import type { TriageCall } from '../../model/source.ts';
import { stillOpenTo } from '../../policy/effect.ts';
import { isPresent, mapConcurrently } from '../../util/lists.ts';
import { plural } from '../../util/text.ts';
import { MINUTE_MS } from '../../util/time.ts';
import type { CurrentSnapshot } from '../snapshot/store.ts';
import type { CoverityContext } from './api.ts';
import { readOwners } from './findings.ts';
import { hasUnknownChange, readHistory, withDeadlines } from './history.ts';
import { type Located, locateIssues } from './issues.ts';
import { caughtUp, expectedList, type Field, fieldOf, triageOf, writing } from './triage.ts';

/** Triage may act on a decision of this age without reading the ledger again. */
const UNCHECKED_MS = 16 * MINUTE_MS;

export interface Target {
  id: string;
  issueKey: string;
  /** What the ledger keeps of the finding's triage. */
  kept: KeptTriage;
  /** Coverity's history from before the write, if it is among those that were read. */
  history?: KeptTriage;
}

export function issueKeyOf(snapshots: CurrentSnapshot[], id: string): string | undefined {
  return snapshots.find(({ entries }) => entries.has(id))?.entries.get(id)?.result.sourceKey;
}

/** Those of a call's findings that a watched branch held at its last recorded run. */
export async function targetsOf({ coverity, project }: CoverityContext, ids: string[]): Promise<Target[]> {
  const store = coverity.storeOf(project.id);
  const [snapshots, keptById] = await Promise.all([
    coverity.readSnapshots(store, project),
    store.keptTriage.byKey(ids),
  ]);
  return ids.flatMap((id) => {
    const issueKey = issueKeyOf(snapshots, id);
    return issueKey === undefined ? [] : [{ id, issueKey, kept: keptById.get(id) ?? [] }];
  });
}

export function hasComment({ history = [] }: Target, { comment }: Change): boolean {
  return comment !== undefined && history.some((event) => event.comment === comment);
}

/** Whether a history shows what the ledger did not know when the change was decided. */
function isSurprising(target: Target, change: Change): boolean {
  const field = fieldOf(change);
  return field ? hasUnknownChange(field, target.history ?? [], target.kept) : hasComment(target, change);
}

/** At most `count` of some items, at even distances, so that every part of the list is sampled. */
function spread<T>(items: T[], count: number): Set<T> {
  const size = Math.min(count, items.length);
  return new Set(
    Array.from({ length: size }, (_, index) => items[Math.floor((index * items.length) / size)]).filter(isPresent),
  );
}

/** Reads `historyChecks` of the histories. If one history shows an unknown change, the others may too, so all are read. */
export async function withHistories(context: CoverityContext, targets: Target[], change: Change): Promise<Target[]> {
  const { coverity, project } = context;
  const read = (some: Target[]): Promise<Target[]> =>
    mapConcurrently(some, coverity.concurrency, async (target) => ({
      ...target,
      history: await readHistory(coverity, project, target.issueKey),
    }));
  const chosen = spread(targets, coverity.historyChecks);
  const sample = await read([...chosen]);
  const rest = targets.filter((target) => !chosen.has(target));
  return [...sample, ...(sample.some((target) => isSurprising(target, change)) ? await read(rest) : rest)];
}

interface Live extends Located {
  owner?: string | null;
}

/** What the lists show now: on the call's branch or, if that is no longer watched, on any that is. */
async function readLive(
  context: CoverityContext,
  { branchId }: TriageCall,
  targets: Target[],
  field: Field,
): Promise<Map<string, Live>> {
  const { coverity, project } = context;
  const snapshots = await coverity.readSnapshots(coverity.storeOf(project.id), project);
  const own = project.branches.filter(({ id }) => id === branchId);
  const live = new Map<string, Live>();
  for (const branch of own.length > 0 ? own : project.branches) {
    const place = { project, branch };
    const recorded = snapshots.find(({ series }) => series.branchId === branch.id);
    const wanted = new Map(targets.filter(({ id }) => !live.has(id)).map(({ id, kept }) => [id, expectedList(kept)]));
    const { located } = await locateIssues(coverity, { place, recorded, wanted });
    // A history shows the owner too, and the lists of owners cost a request for each.
    const needsOwners = field === 'owner' && targets.some(({ id, history }) => !history && located.has(id));
    const owners = needsOwners ? await readOwners(coverity, place) : undefined;
    for (const [id, one] of located) live.set(id, { ...one, owner: owners && (owners.get(id) ?? null) });
  }
  return live;
}

function isOpenTo(change: Change, { kept }: Target, live: Live, now: number): boolean {
  const triage = triageOf(live, kept, now);
  if (fieldOf(change) === 'status')
    // Coverity refuses any status while a dismissal waits for its approver.
    return caughtUp(live.status, kept, now) !== 'dismiss-requested' && stillOpenTo(change, triage);
  if (triage.status === 'dismissed' && change.kind !== 'undo') return false;
  return change.kind === 'undo' ? triage.owner === writing('owner', kept).at(-1)?.owner : stillOpenTo(change, triage);
}

/**
 * Stores people's changes in the ledger, so that the next pass decides with it and does not ask for the same change again. Returns the
 * findings whose changes a waiting decision may not have known.
 */
async function keepUnknownChanges(
  context: CoverityContext,
  targets: Target[],
  live: Map<string, Live>,
  field: Field,
): Promise<Set<string>> {
  const { coverity, project } = context;
  const changed = targets.flatMap(({ id, kept, history }): [string, KeptTriage][] => {
    if (history && hasUnknownChange(field, history, kept)) {
      const learned = history.map((event, index) =>
        index === history.length - 1 ? { ...event, learnedAt: coverity.now() } : event,
      );
      return [[id, withDeadlines(learned, kept)]];
    }
    const owner = live.get(id)?.owner;
    return owner && writing('owner', kept).length === 0 ? [[id, [...kept, { at: coverity.now(), owner }]]] : [];
  });
  await coverity.storeOf(project.id).keptTriage.putMany(changed);
  const isFresh = ({ kept }: Target): boolean =>
    kept.some(({ learnedAt = -Infinity }) => coverity.now() - learnedAt < UNCHECKED_MS);
  return new Set([...changed.map(([id]) => id), ...targets.filter(isFresh).map(({ id }) => id)]);
}

/**
 * The targets whose status or owner no person has changed since the decision. The lists show a value, and a history
 * shows that a person has set one and taken it back. The lists are read last, to leave the least time until the write.
 */
export async function untouchedTargets(context: CoverityContext, call: TriageCall, field: Field): Promise<Target[]> {
  const { change } = call;
  const targets = await withHistories(context, await targetsOf(context, call.ids), change);
  const live = await readLive(context, call, targets, field);
  const heldBack = await keepUnknownChanges(context, targets, live, field);
  const open = targets.filter((target) => {
    const shown = live.get(target.id);
    return shown !== undefined && isOpenTo(change, target, shown, context.coverity.now());
  });
  const postponed = open.filter(({ id }) => heldBack.has(id));
  if (postponed[0])
    context.warn(
      `The ${field} of ${plural(postponed.length, 'finding')}, such as ${postponed[0].id}, is left alone: Coverity's history shows a change that was not known when this one was decided.`,
    );
  return open.filter(({ id }) => !heldBack.has(id));
}
