/**
 * The second step of a pass: works out what is fixed, new and worsened, and what the policy wants for each finding. The
 * policy's own `decide` is pure. This step gathers its inputs, some of which take further reads, and writes nothing.
 */
import { findingById, waitingById, type Waiting } from '../lib/ledger/work.ts';
import { severityKey } from '../lib/ledger/severities.ts';
import { type FindingPerBranch, SUPPRESSED } from '../lib/model/finding.ts';
import type { Pass } from '../lib/model/messages.ts';
import { membersOf, ticketedFindings } from '../lib/model/ticket.ts';
import { intentsOf, type Assessed } from '../lib/policy/decision.ts';
import { decideFirmly } from '../lib/policy/doubt.ts';
import { isAddress } from '../lib/policy/people.ts';
import { askingConditions } from '../lib/policy/questions.ts';
import { assess, readOwnChanges, withRisk } from '../lib/runtime/assess.ts';
import type { Job } from '../lib/runtime/job.ts';
import { mayConcernOneItem } from '../lib/util/errors.ts';
import { findFixes, type Fixes } from './fixes.ts';
import { isNewToProject } from './new-findings.ts';
import { updateRatings, worsenedIds, type RatingsUpdate } from './ratings.ts';
import { readProject, type ProjectRead, type SlowRead } from './read.ts';
import { hasSteadyBranches } from './scans.ts';

/** What one pass has read in a project, and what it has decided. */
export interface Evaluation extends ProjectRead {
  assessed: Assessed[];
  fixes: Fixes;
  ratings: RatingsUpdate;
  /** New or worsened findings that the source did not give, and that may still exist. They stay new or worsened. */
  toRecheck: Waiting[];
  /** Findings that there was no time to read. */
  notReached: Waiting[];
}

export async function readAndDecide(job: Job, pass: Pass, slow?: SlowRead): Promise<Evaluation> {
  const read = await readProject(job, pass, slow);
  const { stored, storedRatings, isWhole } = read;
  const fixes = await findFixes(job, read);
  const findings = await withRisk(job, read.findings.values());
  const waiting = waitingById(stored.work.map(({ value }) => value));
  const newIds = newIdsIn(read);
  const assessed = await assess(job, findings, {
    histories: await readOwnChanges(job, job.project, isWhole ? 'all' : read.findings.keys()),
    waiting,
    ticketed: ticketedFindings(stored.tickets),
    reportedNew: newIds,
    worsened: storedRatings && worsenedIds(job.policy, findings, storedRatings),
    isWhole,
    latestScans: Object.values(read.scans.next.latest),
  });

  // Only a read of the whole project shows that a finding is gone, and only if it holds something and no scan is suspect.
  const absenceMeansGone = isWhole && findings.length > 0 && fixes.suspects.length === 0;
  const waitingFor = (id: string): Waiting => {
    const before = waiting.get(id) ?? findingById(id);
    return { ...before, isNew: before.isNew || newIds.has(id) };
  };
  return {
    ...read,
    assessed: await withOwnerIds(job, assessed),
    fixes,
    ratings: ratingsToStore(job, read, findings, absenceMeansGone, (id) => waitingFor(id).isNew),
    toRecheck: missingIds(read, absenceMeansGone)
      .map(waitingFor)
      .filter(({ isNew, isWorsened }) => isNew || isWorsened)
      .map(({ id, isNew, isWorsened }) => ({ id, isNew, isWorsened, fieldsBeingSet: [] })),
    notReached: read.notReachedIds.map(waitingFor),
  };
}

/** The findings that the source reports new, and those of a branch's first scan that the project has not had before. */
function newIdsIn({ newFindings, findings, stored, storedRatings }: ProjectRead): Set<string> {
  const newToProject = [...newFindings.newToBranch].filter(([id, scans]) => {
    const perBranch = findings.get(id);
    if (!perBranch || !storedRatings) return false;
    return scans.some((scan) => isNewToProject(perBranch, scan, stored.progress, storedRatings.ranks));
  });
  return new Set([...newFindings.ids, ...newToProject.map(([id]) => id)]);
}

/** The new or waiting findings that were asked for, were not given, and are not known to be gone. */
function missingIds(read: ProjectRead, absenceMeansGone: boolean): string[] {
  const notReached = new Set(read.notReachedIds);
  return [...read.newOrWaitingIds].filter(
    (id) => !read.findings.has(id) && !notReached.has(id) && (!absenceMeansGone || read.unreadable.has(id)),
  );
}

function ratingsToStore(
  { policy, project }: Job,
  { storedRatings, stored, startedAt, unreadable, tickets }: ProjectRead,
  findings: FindingPerBranch[],
  absenceMeansGone: boolean,
  isNew: (id: string) => boolean,
): RatingsUpdate {
  const toRate = findings.filter(([{ id, triage }]) => {
    // A suppressed finding gets no first rating, so that it is new on the first branch that reports it as open.
    if (triage.dismissalReason === SUPPRESSED) return storedRatings?.ranks.has(severityKey(id));
    // Without the stored ratings, only new findings are rated: a fresh rating for an old finding could hide a rise.
    return storedRatings !== undefined || isNew(id);
  });
  const mayForget = absenceMeansGone && hasSteadyBranches(project, stored.progress, startedAt);
  const absentIdsToKeep = mayForget ? [...unreadable, ...tickets.flatMap(membersOf)] : undefined;
  return updateRatings(policy, toRate, storedRatings, absentIdsToKeep);
}

/**
 * Replaces each owner that a rule gives as an address with the source's user id, by deciding again with that id. Only
 * addresses that a decision needs are looked up. If no user has the address, a later rule may give an owner instead.
 */
async function withOwnerIds(job: Job, assessed: Assessed[]): Promise<Assessed[]> {
  const { policy, source } = job;
  if (!source.findUser) return assessed;
  const asking = askingConditions(policy);
  const ownerIds = new Map<string, string | undefined>();
  const failed = new Set<string>();

  async function lookUp(address: string): Promise<void> {
    try {
      ownerIds.set(address, await source.findUser?.(address, (message) => job.warn(message)));
    } catch (error) {
      if (!mayConcernOneItem(error)) throw error;
      failed.add(address);
      job.problem(
        'held',
        `The owner ${address} cannot be looked up, so findings wait for an owner. Let the token list users, or give "owner" as a user id. ${error.message}`,
      );
    }
  }

  async function resolveOwner({ input, decision }: Assessed): Promise<Assessed> {
    const intent = intentsOf(decision).find(({ change }) => change.kind === 'owner');
    if (intent?.change.kind !== 'owner' || !isAddress(intent.change.owner)) return { input, decision };
    const address = intent.change.owner;
    if (!ownerIds.has(address) && !failed.has(address)) await lookUp(address);
    if (failed.has(address)) {
      // The other actions go ahead, and the next pass decides on the finding again.
      const actions = decision.actions.filter((action) => action.kind !== 'triage' || action.change.kind !== 'owner');
      return { input, decision: { ...decision, actions, inDoubt: true } };
    }
    const withIds = { ...input, ownerIds };
    const next = await resolveOwner({ input: withIds, decision: decideFirmly(policy, asking, withIds, job.now()) });
    if (!ownerIds.get(address))
      next.decision.skipped.push({ rule: intent.rule, action: 'set owner', why: `no user has the address ${address}` });
    return next;
  }

  const resolved: Assessed[] = [];
  for (const finding of assessed) resolved.push(await resolveOwner(finding));
  return resolved;
}
