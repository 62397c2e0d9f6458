/**
 * Squore in the fault test. As with imports, the product holds a copy that can be behind, so the oracle judges it by all
 * the states that it may believe. Squore shows only its latest analysis, and of one branch.
 */
import * as fc from 'fast-check';
import { READINGS, violation } from '../../../sandbox/squore/site.ts';
import { startSquore } from '../../../sandbox/squore/squore.ts';
import { scanCall } from '../../support/webhooks.ts';
import { below, oneOf, step } from '../draw.ts';
import { FINDINGS, findingWith } from './code.ts';
import { heldBy, LACKED_BY_COPIES, NOTHING, reading } from './import.ts';

const TOOLS = { SAST: 'SQUORE', SCA: 'CPPCHECK' };
const LEVELS = { critical: 'BLOCKER', high: 'HIGH', medium: 'MAJOR' };

const { descendants: _, branch: __, ...DRAWN } = READINGS;
const setups = fc.record({
  quirks: fc.record(Object.fromEntries(Object.entries(DRAWN).map(([name, values]) => [name, oneOf(...values)]))),
  /** Otherwise a tool can be left out of an analysis, and one that runs always finds something in test code. */
  alwaysRun: fc.boolean(),
});

/** A finding as the code has it now. The last digit of a line says which finding it is. */
function sightingIn({ name, edits, raised, relaxed }, id) {
  const { index, library, file = library, noise, severity } = findingWith(id);
  const line = (1 + (edits[file] ?? 0)) * 30 + index;
  const path = `${noise ? 'src/test' : 'src'}/${name}0${file}.java`;
  return {
    id,
    path,
    line,
    detail: `:${line}`,
    severity: raised.has(id) ? 'critical' : severity,
    isSuppressed: relaxed.has(id),
  };
}

function violationOf({ id, path, line, severity }) {
  const { tool, index } = findingWith(id);
  return violation(path, { key: id, tool: TOOLS[tool], level: LEVELS[severity], within: `run${index}()`, line });
}

/** `position` says how many requests and events there have been so far. */
function changing(projects, { site }, clock, { quirks, alwaysRun }, position) {
  const isMarked = quirks.draftId === 'new' || quirks.analysisTime !== 'absent';
  function changed(project) {
    project.activity++;
    project.changedAfter = position();
  }
  function hold(project, series, ids) {
    series.states.push(new Map(ids.map((id) => [id, sightingIn(project, id)])));
    series.history.push(heldBy(series));
    changed(project);
  }
  /** Every tool runs but the one that is `missing`. */
  function analyse(project, missing) {
    clock.advance(1000);
    const ran = project.series.filter(({ tool }) => tool !== missing);
    for (const series of ran) {
      hold(project, series, series.ids);
      if (isMarked) series.completedAt = clock.now();
    }
    const found = ran.flatMap((series) => [
      ...[...heldBy(series).values()].map(violationOf),
      ...(alwaysRun ? [] : [violation('src/test/Always.java', { tool: TOOLS[series.tool] })]),
    ]);
    project.inSquore.analyse(project.activity % 3 ? found : found.toReversed());
    project.missing = missing;
  }
  return {
    analyse,
    hold,
    changed,
    addProject(name) {
      const series = Object.keys(TOOLS).map((tool) => ({
        branch: 'main',
        tool,
        ids: [],
        states: [NOTHING],
        history: [],
        completedAt: 0,
      }));
      const code = { edits: {}, raised: new Set(), relaxed: new Set() };
      projects.push({ id: name, name, ...code, series, activity: 0, inSquore: site.addProject(name) });
      analyse(projects.at(-1));
    },
    scan(project, { branch, tool, ids, fails }) {
      if (branch !== 'main') {
        // Where drafts keep their ids, the analysis of another branch can hide one of this. docs/squore.md states that.
        const found = ids.map((id) => violationOf(sightingIn(project, id)));
        if (quirks.draftId === 'new') project.inSquore.analyse(found, { branch });
      } else if (!fails) {
        project.series.find((series) => series.tool === tool).ids = ids;
        analyse(project);
      } else if (!alwaysRun) analyse(project, tool);
    },
    scanCall: ({ name }) => scanCall({ application: 'Squore', project: name }),
    alter(project, id, what) {
      const { library, file = library } = findingWith(id);
      if (what === 'severity') project.raised.add(id);
      else project.edits[file] = (project.edits[file] ?? 0) + 1;
      analyse(project);
    },
    /** Before the last passes, an analysis with every tool shows again what one without had hidden. */
    approveAll() {
      for (const project of projects) if (project.missing) analyse(project);
    },
  };
}

function stepsOfSquore({ scanner, events, clock }, facts, shared) {
  const {
    quirks,
    servers: [server],
  } = scanner;
  const projects = scanner.projects();
  const isListed = (sighting) => sighting && !(sighting.isSuppressed && quirks.relaxed === 'dropped');

  /** Nothing but its line tells a finding that was gone, so at another line it is a new one. */
  function noteReturns() {
    for (const project of projects)
      for (const { history, states } of project.series)
        for (const id of history.at(-1).keys()) {
          const since = history.slice(history.findIndex((state) => state.has(id))).map((state) => state.get(id));
          const hasMoved = new Set(since.flatMap((sighting) => sighting?.line ?? [])).size > 1;
          if (hasMoved && !since.every(isListed) && !states.every((state) => isListed(state.get(id))))
            facts.memoryOf(project, id).freshStarts++;
        }
  }
  const noting = (change) => async (drawn) => {
    await change(drawn);
    noteReturns();
  };
  const forgetting = (change) =>
    noting((drawn) => {
      change(drawn);
      for (const project of projects) {
        scanner.changed(project);
        for (const series of project.series) series.states = [NOTHING, ...series.history];
      }
    });

  /** The product knows a project's findings once a pass has asked for them since their last change, and has ended. */
  scanner.workEnded = () => {
    for (const project of projects) {
      const path = `/api/artefacts/${project.inSquore.shown.artefacts[0].id}/findings`;
      const { requests, events: emitted } = project.changedAfter;
      const wasRead = server.log
        .slice(requests)
        .some(({ request }) => request.path === path && request.query.has('fields'));
      const hasEnded = events
        .slice(emitted)
        .some((event) => event.type === 'evaluated' && event.project.endsWith(project.name));
      for (const series of project.series)
        if (wasRead && hasEnded && series.tool !== project.missing) series.states = [heldBy(series)];
    }
  };
  scanner.position = () => ({ requests: server.log.length, events: events.length });

  return {
    scan: noting((drawn) =>
      drawn.branch ? scanner.scan(projects[drawn.project], { ...drawn, ids: ['finding 2'] }) : shared.scan(drawn),
    ),
    alter: noting(shared.alter),
    /** Relaxes a finding, or takes that back. */
    relax: noting(({ project: index, finding }) => {
      const [project, { id, tool }] = [projects[index], FINDINGS[finding]];
      const series = project.series.find((one) => one.tool === tool);
      if (project.missing === tool || !heldBy(series).has(id)) return;
      clock.advance(1000);
      if (project.relaxed.delete(id)) project.inSquore.setStatus({ key: id }, 'OPEN');
      else {
        project.relaxed.add(id);
        project.inSquore.relax({ key: id });
      }
      scanner.hold(project, series, series.ids);
    }),
    loseLedger: forgetting(shared.loseLedger),
    restoreLedger: forgetting(shared.restoreLedger),
  };
}

export const squoreSource = {
  name: 'squore',
  setups,
  lacks: [...LACKED_BY_COPIES, 'findings new on a release branch'],
  steps: [step(6, 'relax', { project: oneOf(0, 0, 0, 1), finding: below(10) })],
  changesOf: stepsOfSquore,
  mustHappen: ['relax', 'shift'],
  async open({ clock, secrets }, setup, { timeout }) {
    const squore = await startSquore(clock);
    const { server, site } = squore;
    Object.assign(secrets, squore.secrets);
    site.maxPageSize = 4;
    Object.assign(site.quirks, setup.quirks);
    const projects = [];
    const changes = changing(projects, squore, clock, setup, () => scanner.position());
    const copies = {
      get activity() {
        return projects.map(({ activity }) => activity).join();
      },
      refusals: [],
    };
    const scanner = {
      findings: FINDINGS,
      servers: [server],
      quirks: setup.quirks,
      policy: { squore: { url: server.url, timeout, alwaysRun: setup.alwaysRun ? '*' : undefined } },
      ...reading(projects, copies, () => true),
      ...changes,
      failReads: (fault) => server.faults.push({ ...fault, match: /^GET/ }),
      /** An analysis lands between two pages. */
      shiftList: () =>
        server.faults.push({
          match: /findings\?fields.*page=2/,
          before: () => projects.forEach((project) => changes.analyse(project, project.missing)),
        }),
      killToken: () => (site.token = 'expired'),
      renewToken: () => (site.token = squore.secrets.SQUORE_API_TOKEN),
      close: () => server.close(),
    };
    return scanner;
  },
};
