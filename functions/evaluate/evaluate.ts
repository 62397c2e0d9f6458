import { isDeepStrictEqual } from 'node:util';
import type { Project } from '../lib/finding.ts';
import { type Invocation, type Job, jobFor } from '../lib/job.ts';
import { lastUpgrade } from '../lib/ledger/scans.ts';
import type { Batch } from '../lib/ledger/work.ts';
import { lookUpProjects } from '../lib/polaris/portfolio.ts';
import { inScope } from '../lib/policy/scope.ts';
import { prompt, type Visit } from '../lib/queues.ts';
import { DAY_MS, MINUTE_MS } from '../lib/time.ts';
import { followMissing } from './departure.ts';
import { recordAbsences, recordWork } from './record.ts';
import { hasSameBranches } from './scans.ts';
import { recordSeverities } from './severities.ts';
import { type Survey, survey } from './survey.ts';

/** How long a message's description of its project is believed. */
const FRESH_MS = 15 * MINUTE_MS;

/** How long it is remembered that a finding came back. Its ticket is looked at within a sweep. */
const RETURN_KEPT_MS = 14 * DAY_MS;

async function currentProject(invocation: Invocation, visit: Visit): Promise<Project | undefined> {
  const { runtime, polaris } = invocation;
  if (visit.missing) return followMissing(jobFor(invocation, visit.project), visit.missing.othersAreListed);
  if (runtime.now() - visit.sentAt <= FRESH_MS)
    return inScope(runtime.policy, visit.project) ? visit.project : undefined;
  return (await lookUpProjects(polaris, runtime.policy, [visit.projectId])).projects[0];
}

async function markHandled({ ledger, project, policyHash }: Job, found: Survey): Promise<void> {
  const { pass, startedAt, scans, fixes, doubted, unread } = found;
  const { progress } = found.memory;
  const returned = Object.entries({ ...progress?.returned, ...found.returned }).filter(
    ([id, at]) => id in found.returned || startedAt - at < RETURN_KEPT_MS,
  );
  const branchesChangedAt = progress && !hasSameBranches(project, progress) ? startedAt : progress?.branchesChangedAt;
  const next = {
    ...scans.next,
    suspects: fixes.suspects,
    doubted,
    ...(unread.length > 0 && { unread }),
    policyHash,
    lastFullAt: pass === 'full' || !progress ? startedAt : progress.lastFullAt,
    upgradedAt: lastUpgrade(progress),
    ...(returned.length > 0 && { returned: Object.fromEntries(returned) }),
    ...(branchesChangedAt !== undefined && { branchesChangedAt }),
  };
  if (!isDeepStrictEqual(progress, { ...next, savedAt: progress?.savedAt }))
    await ledger.progress.put(project.id, { ...next, savedAt: startedAt });
}

async function promptWorkers(job: Job, { pass, memory, scans }: Survey, batches: Batch[]): Promise<void> {
  if (job.policy.dryRun) return;
  const has = (kind: Batch['kind']): boolean => batches.some((batch) => batch.kind === kind && !batch.parked);
  // What a lost message left undone.
  const leftOver =
    pass !== 'poll' &&
    (await Promise.all([job.own.notes.list(), job.own.attempts.list()])).some((items) => items.length > 0);
  if (has('triage') || leftOver) await job.queues.send('triage', [prompt(job.project.id)]);

  // Tickets fall out of line through a scan, and through time and people, which a sweep stands for.
  const mayHaveDrifted =
    (pass !== 'poll' || scans.unhandled.length > 0) && memory.tickets.some(({ value }) => value.state !== 'void');
  if (job.policy.jira && (has('tickets') || mayHaveDrifted || !memory.adoption))
    await job.queues.send('tickets', [{ ...prompt(job.project.id), isSweep: pass !== 'poll' }]);
}

/** Reads one project and records what the policy wants. Only then are its scans handled, and the workers told. */
export async function evaluate(visit: Visit, invocation: Invocation): Promise<void> {
  const project = await currentProject(invocation, visit);
  if (!project) return;
  const job = jobFor(invocation, project);
  job.checkTime();
  if (!isDeepStrictEqual((await job.ledger.projects.get(project.id))?.value, project))
    await job.ledger.projects.put(project.id, project);

  const found = await survey(job, visit.pass);
  const batches = await recordWork(job, found);
  await recordAbsences(job, found);
  await recordSeverities(job, found.severities);
  await markHandled(job, found);
  await promptWorkers(job, found, batches);
  const counts = { scans: found.scans.unhandled.length, findings: found.assessed.length };
  job.report({ type: 'evaluated', project: job.name, projectId: project.id, pass: found.pass, ...counts });
}
