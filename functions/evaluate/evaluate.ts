import { isDeepStrictEqual } from 'node:util';
import type { Project } from '../lib/finding.ts';
import { type Invocation, type Job, jobFor } from '../lib/job.ts';
import { isUnsettled } from '../lib/ledger/tickets.ts';
import type { Batch } from '../lib/ledger/work.ts';
import { lookUpProjects } from '../lib/polaris/portfolio.ts';
import { inScope } from '../lib/policy/scope.ts';
import { prompt, type Visit } from '../lib/queues.ts';
import { MINUTE_MS } from '../lib/time.ts';
import { recordWork } from './record.ts';
import { type Survey, survey } from './survey.ts';

/** How long a message's description of its project is believed. */
const FRESH_MS = 15 * MINUTE_MS;

async function currentProject({ runtime, polaris }: Invocation, visit: Visit): Promise<Project | undefined> {
  if (runtime.now() - visit.sentAt <= FRESH_MS)
    return inScope(runtime.policy, visit.project) ? visit.project : undefined;
  return (await lookUpProjects(polaris, runtime.policy, [visit.projectId])).projects[0];
}

async function promptWorkers(job: Job, { pass, tickets }: Survey, batches: Batch[]): Promise<void> {
  if (job.policy.dryRun) return;
  const has = (kind: Batch['kind']): boolean => batches.some((batch) => batch.kind === kind && !batch.parked);
  // What a lost message left undone.
  const leftOver =
    pass !== 'poll' &&
    (await Promise.all([job.own.notes.list(), job.own.attempts.list()])).some((items) => items.length > 0);
  const unsettled = tickets.some(({ value }) => isUnsettled(value));
  if (has('triage') || leftOver) await job.queues.send('triage', [prompt(job.project.id)]);
  if (has('tickets') || unsettled) await job.queues.send('tickets', [prompt(job.project.id)]);
}

async function markHandled(
  { ledger, project, policyHash, now }: Job,
  { pass, progress, scans }: Survey,
): Promise<void> {
  const next = { ...scans.next, policyHash, lastFullAt: pass === 'full' || !progress ? now() : progress.lastFullAt };
  if (!isDeepStrictEqual(progress, { ...next, savedAt: progress?.savedAt }))
    await ledger.progress.put(project.id, { ...next, savedAt: now() });
}

/** Reads one project, records and queues what the policy wants, and only then marks its scans handled. */
export async function evaluate(visit: Visit, invocation: Invocation): Promise<void> {
  const project = await currentProject(invocation, visit);
  if (!project) return;
  const job = jobFor(invocation, project);
  job.checkTime();
  if (!isDeepStrictEqual((await job.ledger.projects.get(project.id))?.value, project))
    await job.ledger.projects.put(project.id, project);

  const found = await survey(job, visit.pass);
  await promptWorkers(job, found, await recordWork(job, found));
  await markHandled(job, found);
  const counts = { scans: found.scans.unhandled.length, findings: found.assessed.length };
  job.report({ type: 'evaluated', project: job.name, projectId: project.id, pass: found.pass, ...counts });
}
