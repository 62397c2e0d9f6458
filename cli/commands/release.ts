import { type Ledger, openLedger, type ProjectLedger } from '../../functions/lib/ledger/ledger.ts';
import { idsOf, type TriageTask, type WorkBatch } from '../../functions/lib/ledger/work.ts';
import { lastApplied } from '../../functions/lib/model/change.ts';
import { type KnownProject, needMarks, shownName } from '../../functions/lib/model/project.ts';
import { type SourceId, sourceIdOf } from '../../functions/lib/model/source-kind.ts';
import type { Stored } from '../../functions/lib/model/store.ts';
import { ticketConcerns } from '../../functions/lib/tickets/concerns.ts';
import { groupBy, unique } from '../../functions/lib/util/lists.ts';
import { oneLine, plural } from '../../functions/lib/util/text.ts';
import { pickProjects, type Selection } from '../selection.ts';
import { print, printJson } from '../terminal.ts';
import { withExistingLedger } from './ledger.ts';
import { type CommonOptions, type ExitCode, UsageError } from './options.ts';

interface Holds {
  project: KnownProject;
  /** What a release does, a line for each hold. */
  effects: string[];
  lift(): Promise<void>;
}

function tasksIn(batches: Stored<WorkBatch>[]): TriageTask[] {
  return batches.flatMap(({ value }) => (value.kind === 'triage' ? value.tasks : []));
}

/** Takes the changes that nobody approved out of their findings' histories, so that the policy asks for them again. */
async function forgetUnapproved({ work, history }: ProjectLedger, batches: Stored<WorkBatch>[]): Promise<void> {
  const changes = tasksIn(batches).flatMap(({ change: { kind }, findings }) =>
    findings.map(({ id }) => ({ id, kind })),
  );
  const kindsOf = groupBy(changes, ({ id }) => id);
  const histories = await history.getMany([...kindsOf.keys()]);
  await history.putMany(
    histories.map(({ key, value }) => {
      const forgotten = kindsOf.get(key)?.map(({ kind }) => lastApplied(value, kind));
      return [key, value.filter((applied) => !applied.pending || !forgotten?.includes(applied))];
    }),
  );
  await work.delete(batches.map(({ key }) => key));
}

async function readHolds(ledger: Ledger, project: KnownProject, now: number): Promise<Holds> {
  const [hold, progress, records, earlier] = await Promise.all([
    ledger.holds.get(project.id),
    ledger.progress.get(project.id),
    ledger.of(project.id).tickets.list(),
    ledger.releases.get(project.id),
  ]);
  const followed = project.departure ? undefined : progress?.value;
  const dismissals = hold && hold.value.policyHash === followed?.policyHash ? [hold.value] : [];
  const suspects = followed?.suspects ?? [];
  const concerns = ticketConcerns(project, records, earlier?.value);
  const work = followed ? await ledger.of(project.id).work.list() : [];
  const batches = work.filter(({ value }) => value.state === 'never-approved');
  const unapproved = idsOf(tasksIn(batches)).length;
  const effects = [
    ...(unapproved > 0 ? [`${plural(unapproved, 'change')} that nobody approved will be asked for again`] : []),
    ...dismissals.map(({ count }) => `${plural(count, 'dismissal')} will be made`),
    ...suspects.map(({ scanId }) => `the tickets whose findings scan ${scanId} lacks will be closed`),
    ...concerns.map(({ onRelease }) => onRelease),
  ];
  // A release is never dated before the holds that it ends, whatever this machine's clock says.
  const starts = [...dismissals, ...suspects, ...concerns].map(({ since }) => since);
  const at = Math.max(now, (progress?.value.lastFullAt ?? 0) + 1, ...starts);
  async function lift(): Promise<void> {
    await forgetUnapproved(ledger.of(project.id), batches);
    await ledger.releases.put(project.id, { at, tickets: concerns.map(({ identity }) => identity) });
  }
  return { project, effects, lift };
}

/**
 * Releases what is held in a project now, and lists it. Later holds are not affected. A name that has holds in
 * Coverity or Squore and in another source is refused: the user may have checked only one.
 */
export async function releaseProject(
  ledger: Ledger,
  wanted: string,
  now: number,
  source?: SourceId,
): Promise<{ project: string; released: string[] }> {
  const known = await ledger.projects.values();
  const ofSource = known.filter((project) => source === undefined || sourceIdOf(project) === source);
  const projects = pickProjects(ofSource, wanted);
  const all = await Promise.all(projects.map((project) => readHolds(ledger, project, now)));
  const held = all.filter(({ effects }) => effects.length > 0);
  const sources = unique(held.map(({ project }) => sourceIdOf(project)));
  if (needMarks(sources))
    throw new UsageError(
      `"${wanted}" has holds in several sources. Add ${sources.map((id) => `--source ${id}`).join(' or ')}.`,
    );
  for (const holds of held) await holds.lift();
  // The plain name stands for the projects of several sources.
  const isMarked =
    needMarks(known.map(sourceIdOf)) && (held.length > 0 ? sources : unique(projects.map(sourceIdOf))).length === 1;
  const released = held.flatMap(({ effects }) => effects);
  return { project: shownName(held[0]?.project ?? projects[0], isMarked), released };
}

export async function release(
  options: CommonOptions & Pick<Selection, 'source'>,
  [name = '']: string[],
): Promise<ExitCode> {
  const { result, next } = await withExistingLedger(options, async ({ store, stack, serve }) => {
    // A release covers the holds that began before it, so a hold that is dated in the future is corrected first. A
    // stack's times are not judged by this machine's clock.
    const ledger = openLedger(store, stack ? {} : { clock: { now: Date.now }, savesCorrections: () => true });
    return {
      result: await releaseProject(ledger, name, Date.now(), options.source),
      next: stack || serve ? 'sweep' : 'run',
    };
  });
  const { project, released } = result;
  if (options.json) printJson(result);
  else if (released.length === 0) print([`Nothing is held in ${oneLine(project)}.`]);
  else print([`Released ${oneLine(project)}. At the next ${next}:`, ...released.map((line) => `  ${oneLine(line)}`)]);
  return 0;
}
