/**
 * Coverity in the fault test. The oracle reads the site as it does Polaris. Two things are only in the ledger, and are
 * read from its items: the deadlines, and which runs the product has compared.
 */
import * as fc from 'fast-check';
import { startCoverity } from '../../../sandbox/coverity/app.ts';
import { issue } from '../../../sandbox/coverity/issues.ts';
import { PERSON, TOKEN_USER } from '../../../sandbox/coverity/triage-log.ts';
import { idOf } from '../../support/coverity.ts';
import { scanCall } from '../../support/webhooks.ts';
import { coveredBy, isWrite } from '../../support/world.ts';
import { oneOf, step } from '../draw.ts';

/** As on Polaris. A history's two tools stand for two analysers. */
const FINDINGS = [
  { tool: 'SAST', serious: true, issue: issue('src/A.java', { severity: 'critical' }) },
  { tool: 'SAST', serious: true, issue: issue('src/B.java') },
  { tool: 'SAST', serious: true, issue: issue('src/C.java') },
  { tool: 'SAST', issue: issue('src/D.java', { severity: 'medium' }) },
  { tool: 'SAST', noise: true, issue: issue('src/test/E.java') },
  { tool: 'SAST', noise: true, issue: issue('src/test/F.java', { severity: 'medium' }) },
  { tool: 'SCA', serious: true, issue: issue('src/G.java', { severity: 'critical' }) },
  { tool: 'SCA', serious: true, issue: issue('src/G.java', { checker: 'SIGMA.sql' }) },
  { tool: 'SCA', serious: true, issue: issue('src/G.java', { checker: 'SIGMA.orm' }) },
  { tool: 'SCA', serious: true, issue: issue('src/H.java') },
].map((finding) => ({ ...finding, id: idOf(finding.issue) }));

const issueWith = (id) => FINDINGS.find((finding) => finding.id === id).issue;
const DISMISS = { dismissed: 'DISMISSED_OTHER', 'not-dismissed': 'NOT_DISMISSED', 'to-be-fixed': 'TO_BE_FIXED' };

const setups = fc.record({
  quirks: fc.record({
    dismissedAreClosed: fc.boolean(),
    listsFixed: fc.boolean(),
    namesRuns: oneOf('all', 'of-its-issues'),
    commentMember: oneOf('value', 'display-value'),
    listLagMs: oneOf(0, 0, 30_000),
    jwtLifeMs: oneOf(5000, 3_600_000),
    jwtNamesItsEnd: fc.boolean(),
    noHistory: oneOf('empty', '404'),
    noRuns: oneOf('empty', '404'),
    applicationsListProjects: fc.boolean(),
    bodyType: oneOf('application/vnd.api+json', 'application/vnd.api+json', 'application/json'),
    answerNamesApproval: fc.boolean(),
    approvalRepeatsStatus: fc.boolean(),
    severityIdsAreNames: fc.boolean(),
  }),
  needsApproval: oneOf(false, false, true),
});

const branchOf = (project, name) => project.branches.find((branch) => branch.name === name);

function changeOf({ DISMISS: status, OWNER: owner, COMMENTARY: comment }) {
  const dismissalReason = /^DISMISSED_(.*)/.exec(status)?.[1].toLowerCase().replace('_', '-');
  const open = { NOT_DISMISSED: 'not-triaged', TO_BE_FIXED: 'to-be-fixed' }[status];
  return { status: dismissalReason ? 'dismissed' : open, dismissalReason, owner, comment };
}

function reading(site, { needsApproval }, stored) {
  return {
    projects: () => site.projects,
    needsApproval,
    defaultBranch: (project) => project.mainBranch.name,
    branches: (project) => project.branches.map(({ name }) => name),
    latestScans: (project, branch) =>
      project.latestRuns(branchOf(project, branch)).map(({ analyser, at, issues }) => ({
        tool: analyser,
        startedAt: at,
        ids: [...issues.values()].map(idOf),
        describe: (id) => ({ severity: issues.get(issueWith(id).key).severity }),
      })),
    triageOf(project, id) {
      const fixBy = stored('keptTriage', project, id)?.findLast((entry) => entry.fixBy)?.fixBy;
      const { status } = project.triage.current(issueWith(id).key);
      return { isDismissed: status.startsWith('dismissed'), fixBy: fixBy && new Date(fixBy).toISOString() };
    },
    editsOf: (project, id) =>
      project.triage.history(issueWith(id).key).map(({ author, values }) => ({
        isByPerson: author === PERSON,
        fields: values.DISMISS ? ['status'] : [],
        comment: values.COMMENTARY,
      })),
    /** Each change that the product has made, or has asked an approver for. */
    writes: () =>
      site.projects.flatMap((project) =>
        FINDINGS.flatMap(({ id, issue: { key } }) =>
          project.triage
            .history(key)
            .filter(({ author }) => author === TOKEN_USER)
            .map(({ values }) => ({ projectId: `coverity-${project.id}`, id, ...changeOf(values) })),
        ),
      ),
    awaitsApproval: (projectId, id) =>
      site.projects.some(
        (one) => `coverity-${one.id}` === projectId && one.triage.current(issueWith(id).key).requested,
      ),
    coveredBy,
    isAbout: (ticket, { id }) => JSON.stringify(ticket.properties).includes(id),
    isNamedIn: (text, id) => text.includes(id),
    canTriage: (project, id) => !project.failsToTriage.has(issueWith(id).key),
  };
}

function changing(site, { needsApproval }) {
  const raised = new Set();
  const asNow = (project, id) => ({
    ...issueWith(id),
    ...(raised.has(`${project.id} ${id}`) && { severity: 'critical' }),
  });
  /** Nobody can act on a person's change before the lists show it. */
  const awaitLists = () => site.clock.advance(site.quirks.listLagMs);
  return {
    addProject(name) {
      const added = site.addProject('shop', name);
      added.triage.needsApproval = needsApproval;
      for (const analyser of ['SAST', 'SCA']) added.scan([], { analyser });
      site.projects.sort((a, b) => a.name.localeCompare(b.name));
    },
    deleteProject: (project) => site.deleteProject(project),
    makeDefault: (project, branch) => (project.mainBranch = project.branch(branch)),
    deleteBranch: (project, branch) => project.deleteBranch(branch),
    scan: (project, { branch, tool, ids, fails }) =>
      project.scan(
        ids.map((id) => asNow(project, id)),
        { branch, analyser: tool, isComplete: !fails },
      ),
    scanCall: ({ name }) => scanCall({ application: 'shop', project: name }),
    alter(project, id, what) {
      if (what === 'severity') raised.add(`${project.id} ${id}`);
      const { key } = issueWith(id);
      for (const { issues } of project.runs) if (issues.has(key)) issues.set(key, asNow(project, id));
    },
    /** A person cannot set a deadline here. */
    triage({ triage }, id, { status }) {
      if (status) triage.set(issueWith(id).key, { DISMISS: DISMISS[status] });
      awaitLists();
    },
    approveAll() {
      for (const { triage } of site.projects) triage.answerAll('USER_APPROVED');
      awaitLists();
    },
  };
}

function failing({ site, server, secrets }) {
  return {
    failReads: (fault) => server.faults.push({ ...fault, match: (request) => !isWrite({ request }) }),
    failWrites: (fault) => server.faults.push({ ...fault, match: /^POST .*triage-issues/ }),
    refuseTriage: (project, id, status) => project.failsToTriage.set(issueWith(id).key, status),
    /** The next list of issues changes its order between two pages. */
    shiftList: () => server.faults.push({ match: /issues\?.*offset\]=[1-9]/, before: () => site.rotation++ }),
    acceptTriage: () => site.projects.forEach(({ failsToTriage }) => failsToTriage.clear()),
    killToken: () => (site.token = 'expired'),
    renewToken: () => (site.token = secrets.COVERITY_API_TOKEN),
  };
}

function stepsOfCoverity({ scanner, dynamo }, facts, shared) {
  scanner.dynamo = dynamo;
  return {
    /** Only the latest runs are compared. A finding that goes and comes back between two passes is not new. */
    scan(drawn) {
      const project = scanner.projects()[drawn.project];
      const name = drawn.branch ?? scanner.defaultBranch(project);
      const recorded = scanner.stored('series', project, `${branchOf(project, name)?.id}/coverity`)?.runs.latest ?? [];
      const compared = project.runs.filter((run) => recorded.some(({ id }) => id === run.id));
      const known = FINDINGS.filter((one) => compared.some(({ issues }) => issues.has(one.issue.key)));
      const notNew = known.map(({ id }) => facts.memoryOf(project, id).newOn).filter((newOn) => !newOn.has(name));
      shared.scan(drawn);
      for (const newOn of notNew) newOn.delete(name);
    },
    /** The next answers about a project's issues are empty, and say that they are not complete. */
    index({ project: index, answers }) {
      const project = scanner.projects()[index];
      const body = { data: [], meta: { offset: 0, limit: 0, total: 0, complete: false } };
      const match = ({ path, query }) => path.endsWith('/issues') && query.get('project-id') === project.id;
      scanner.servers[0].faults.push({ match, skip: answers, times: answers + 1, answer: { status: 200, body } });
    },
  };
}

export const coveritySource = {
  name: 'coverity',
  setups,
  lacks: ['lateCve'],
  steps: [
    // Lines and upgrades do not change a ticket here, so severities rise more often.
    step(4, 'alter', {
      project: oneOf(0),
      finding: oneOf(1, 2, 7, 9),
      what: oneOf('severity'),
      afterQuietPass: fc.boolean(),
    }),
    step(2, 'index', { project: oneOf(0, 0, 0, 1), answers: oneOf(0, 1, 3) }),
  ],
  changesOf: stepsOfCoverity,
  mustHappen: ['index', 'triage'],
  async open({ clock, secrets }, setup, { timeout }) {
    const coverity = await startCoverity(clock);
    const { site, server } = coverity;
    Object.assign(secrets, coverity.secrets);
    Object.assign(site.quirks, setup.quirks, { maxPageSize: 4 });
    const stored = (collection, { id }, key) => scanner.dynamo.read(`${collection}#coverity-${id}`, key);
    const scanner = {
      findings: FINDINGS,
      servers: [server],
      policy: { coverity: { url: server.url, timeout } },
      /** What the ledger had compared is lost with it. */
      provesFixesFromLedger: true,
      stored,
      ...reading(site, setup, stored),
      ...changing(site, setup),
      ...failing(coverity),
      close: () => server.close(),
    };
    return scanner;
  },
};
