/**
 * SARIF imports in the fault test. The oracle reads what the scanners found, which the product learns only from CI's
 * uploads during the next work. Triage is in the ledger, so the oracle sees none but suppressions.
 */
import * as fc from 'fast-check';
import { scanCall } from '../../support/webhooks.ts';
import { createCi } from './ci.ts';
import { FINDINGS, findingWith, isAbout, namedIn, newCode, sarifOf, sightingIn, wordsOn } from './code.ts';
import { importSteps, stepsOfImports } from './import-steps.ts';

const TOOLS = ['SAST', 'SCA'];
export const NOTHING = new Map();

/**
 * A series is one tool on one branch. Its `states` are all that the product may believe of it: what it held when all
 * uploads were last through, and after each scan since. A state maps a finding to its sighting.
 */
const seriesIn = (project, branch) => project.series.filter((series) => [undefined, series.branch].includes(branch));
export const heldBy = ({ states }) => states.at(-1);

export function reading(projects, ci, isWatched) {
  const watched = (project) => project.series.filter(({ branch }) => isWatched(branch));
  const always = (project, holds) => watched(project).some(({ states }) => states.every(holds));
  /** By ticket: each finding that its text has ever named. */
  const named = new Map();
  return {
    projects: () => projects,
    defaultBranch: () => 'main',
    branches: (project) => [...new Set(project.series.map(({ branch }) => branch))],
    latestScans: (project, branch) =>
      seriesIn(project, branch).map((series) => ({
        tool: series.tool,
        startedAt: series.completedAt,
        ids: [...heldBy(series).keys()],
        describe: (id) => heldBy(series).get(id),
      })),
    triageOf(project, id) {
      const sightings = watched(project).flatMap((series) => heldBy(series).get(id) ?? []);
      return { isDismissed: sightings.length > 0 && sightings.every(({ isSuppressed }) => isSuppressed) };
    },
    editsOf: () => [],
    canTriage: () => false,
    isAbout,
    isNamedIn: (text, id) => namedIn(text).includes(id),
    coveredBy(ticket) {
      named.set(ticket, [...new Set([...(named.get(ticket) ?? []), ...namedIn(wordsOn(ticket))])]);
      return named.get(ticket);
    },
    /** What holds whichever of the uploads under way the product has recorded. */
    uploads: {
      activity: () => ci.activity,
      refusals: ci.refusals,
      isSurelyHeld: (project, id) => always(project, (state) => state.has(id)),
      isSurelyOpen: (project, id) => always(project, (state) => state.get(id)?.isSuppressed === false),
      mayShow: (project, id, isSuppressed) =>
        watched(project).some(({ states }) => states.some((state) => state.get(id)?.isSuppressed === isSuppressed)),
    },
  };
}

function changing(projects, ci, clock, { namesCommits }) {
  let commits = 0;
  function uploadOf(project, { branch, tool, ids, ending }) {
    const sightings = ids.map((id) => ({
      ...sightingIn(project.code, id),
      isSuppressed: project.suppressed.has(`${branch} ${id}`),
    }));
    const commit = namesCommits ? String(++commits).padStart(40, 'c') : undefined;
    const log = sarifOf(tool, sightings, ending, clock.now());
    return { project, branch, tool, ending, commit, log, sightings };
  }
  function scan(project, { branch, tool, ids, fails, ending = fails ? 'failed' : 'complete' }) {
    const upload = uploadOf(project, { branch, tool, ids: fails ? [] : ids, ending });
    ci.send(upload);
    if (fails) return;
    if (!seriesIn(project, branch).some((one) => one.tool === tool))
      project.series.push({ branch, tool, states: [NOTHING], completedAt: 0, uploads: [] });
    const series = seriesIn(project, branch).find((one) => one.tool === tool);
    const found = upload.sightings.map((sighting) => [sighting.id, sighting]);
    series.states.push(new Map([...(ending === 'partial' ? heldBy(series) : []), ...found]));
    series.uploads.push(upload);
    if (ending === 'complete') series.completedAt = clock.now();
  }
  return {
    scan,
    uploadOf,
    addProject(name) {
      projects.push({ id: name, name, code: newCode(name), series: [], suppressed: new Set() });
      for (const tool of TOOLS) scan(projects.at(-1), { branch: 'main', tool, ids: [] });
    },
    scanCall: ({ name }) => scanCall({ application: 'shop', project: name }),
    /** Changes the code, and has each branch scanned. `line` and `upgrade` shift a file's lines or bump a package. */
    alter(project, id, what) {
      const { file, library, tool } = findingWith(id);
      if (what === 'severity') project.code.raised.add(id);
      else project.code.edits[file ?? library] = (project.code.edits[file ?? library] ?? 0) + 1;
      clock.advance(1000);
      for (const series of project.series.filter((one) => one.tool === tool))
        scan(project, { ...series, ids: [...heldBy(series).keys()] });
    },
    approveAll() {},
    renewToken() {},
    takeStarts: ci.takeStarts,
    workEnded() {
      for (const series of projects.flatMap((project) => project.series)) series.states = [heldBy(series)];
    },
    /** The ledger may know nothing of any series now. */
    forget() {
      ci.ledgerLost();
      for (const { states } of projects.flatMap((project) => project.series)) states.unshift(NOTHING);
    },
  };
}

/** The steps and faults that no source has whose findings are read from a copy in the ledger. */
export const LACKED_BY_COPIES = [
  'deleteBranch',
  'lateCve',
  'triage',
  'recreateProject',
  'changeDefaultBranch',
  'scannerWrites',
  'refuseTriage',
];

export const importSource = {
  name: 'import',
  setups: fc.record({ namesCommits: fc.boolean() }),
  lacks: [...LACKED_BY_COPIES, 'scannerReads', 'shift', 'scanner'],
  steps: importSteps,
  changesOf: stepsOfImports,
  mustHappen: ['partialScan', 'lateUpload', 'renameFolder', 'suppress', 'uploads sent again', 'uploads skipped'],
  open({ clock }, setup, { watchesReleases }) {
    const [projects, ci] = [[], createCi()];
    return {
      findings: FINDINGS,
      servers: [],
      policy: { imports: true },
      ci,
      tally: ci.tally,
      ...reading(projects, ci, (branch) => branch === 'main' || watchesReleases),
      ...changing(projects, ci, clock, setup),
    };
  },
};
