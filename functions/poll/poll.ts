import { type EvaluateMessage, type Pass, projectMessage } from '../lib/model/messages.ts';
import type { Project } from '../lib/model/project.ts';
import { SCAN_WINDOW } from '../lib/model/scan.ts';
import type { Invocation } from '../lib/pipeline/job.ts';
import { mayConcernOneItem } from '../lib/util/errors.ts';
import { unique } from '../lib/util/lists.ts';
import { DAY_MS } from '../lib/util/time.ts';
import { missingProjects, readScope, scannedProjects } from './scope.ts';

export const STATE_KEY = 'state';
const MAX_KEPT_WARNINGS = 20;

/** Queues the projects to look at: those with a newly completed scan, or all in scope and any that have left it. */
export async function poll(invocation: Invocation, pass: Pass): Promise<void> {
  const { ledger, queues, policyHash, emit, now } = invocation.runtime;
  const state = (await ledger.poll.get(STATE_KEY))?.value;
  const seen = new Set(state?.seen);
  // Listed before anything is queued: a scan that ends in between is left for the next poll.
  const { scans, complete } = await invocation.source.listScans(seen).catch((error: unknown) => {
    // The other passes visit every project anyway, and each lists its own scans.
    if (pass === 'poll' || !mayConcernOneItem(error)) throw error;
    emit({ type: 'warning', message: `The portfolio's scans cannot be listed, so polls fail. ${error.message}` });
    return { scans: [], complete: false };
  });
  const unseen = scans.filter(({ id }) => !seen.has(id));
  const policyChanged = state?.policyHash !== policyHash;

  // Once a day the portfolio is listed without a filter, which could hide projects.
  const listsAll = pass === 'full' || policyChanged || now() - (state.wholeList?.at ?? 0) >= DAY_MS;
  const scope = pass === 'poll' && complete && !policyChanged ? undefined : await readScope(invocation, listsAll);
  const projects =
    scope?.projects ??
    (await scannedProjects(
      invocation,
      unseen.filter(({ isBranchScan }) => isBranchScan),
    ));
  const missing = scope && state ? await missingProjects(invocation, projects) : [];
  const messageFor = (project: Project): EvaluateMessage => ({
    ...projectMessage(project.id),
    pass,
    project,
    sentAt: now(),
  });
  await queues.send('projects', [
    ...projects.map(messageFor),
    ...missing.map((project) => ({ ...messageFor(project), missing: { othersAreListed: projects.length > 0 } })),
  ]);

  const wholeList = scope && listsAll ? { at: now(), warnings: scope.warnings.slice(0, MAX_KEPT_WARNINGS) } : undefined;
  if (wholeList || unseen.length > 0) {
    await ledger.poll.put(STATE_KEY, {
      policyHash,
      seen: unique([...scans.map(({ id }) => id), ...seen]).slice(0, SCAN_WINDOW),
      wholeList: wholeList ?? state?.wholeList,
    });
  }
  await ledger.passes.put(pass, { at: now() });
  emit({ type: 'polled', pass, projects: projects.length });
}
