/**
 * All that the fault test knows of Polaris: how a history changes it, and how the oracle reads it. Elsewhere
 * a project is only an `id` and a `name`, and a branch is its name.
 */
import * as fc from 'fast-check';
import { changed, sast, sca } from '../../../sandbox/polaris/issues.ts';
import { PERSON, TOKEN_USER } from '../../../sandbox/polaris/triage-log.ts';
import { scanCall } from '../../support/webhooks.ts';
import { coveredBy } from '../../support/world.ts';
import { oneOf } from '../draw.ts';

const UPGRADE = 'minor-version-upgrade-guidance-version-name';
const PROPERTIES = { severity: { severity: 'critical' }, line: { 'line-number': 50 }, upgrade: { [UPGRADE]: '2' } };

/** Histories pick these by position. The policy tickets what is `serious` when it is new, and dismisses `noise`. */
const FINDINGS = [
  { tool: 'SAST', serious: true, issue: sast('src/A.java', { severity: 'critical' }) },
  { tool: 'SAST', serious: true, issue: sast('src/B.java') },
  { tool: 'SAST', serious: true, issue: sast('src/C.java') },
  { tool: 'SAST', issue: sast('src/D.java', { severity: 'medium' }) },
  { tool: 'SAST', noise: true, issue: sast('src/test/E.java') },
  { tool: 'SAST', noise: true, issue: sast('src/test/F.java', { severity: 'medium' }) },
  { tool: 'SCA', serious: true, issue: sca('Lib', '1', 'CVE-2099-1', { severity: 'critical' }) },
  { tool: 'SCA', serious: true, issue: sca('Lib', '1', 'CVE-2099-2') },
  { tool: 'SCA', serious: true, issue: sca('Lib', '1', 'CVE-2099-3') },
  { tool: 'SCA', serious: true, issue: sca('Other', '1', 'CVE-2099-4') },
].map((finding) => ({ ...finding, id: finding.issue.id }));

const setups = fc.record({
  quirks: fc.record({
    untriagedStatus: oneOf('implied', 'shown', 'null'),
    triageSelector: oneOf('either', 'either', 'occurrence', 'occurrence-or-400'),
    dismissalStatus: oneOf('refused', 'refused', 'required'),
    offsets: oneOf('zero-based', 'one-based', 'rounded', 'one-based-rounded'),
    eitherFilter: oneOf('works', 'refused', 'matches-nothing'),
    stateFilter: oneOf('works', 'refused', 'matches-nothing'),
    repeatsHistory: fc.boolean(),
    countsPending: fc.boolean(),
  }),
  /** Enough make the list of tests longer than a page. */
  earlierScans: oneOf(1, 1, 1, 1, 1, 55),
  approval: oneOf('none', 'none', 'none', 'holds', 'holds and needs a comment'),
});

const branchOf = (project, name) => project.branches.find((branch) => branch.name === name);
const latestScans = (project, name) => project.latestScans(branchOf(project, name));

/** `detail` is what the summary of a ticket for this finding alone must hold. */
function sightingOf(issue) {
  const property = (name) => issue.occurrenceProperties.find(({ key }) => key === name)?.value;
  const isCode = property('location').endsWith('.java');
  const detail = isCode ? `:${property('line-number')} ` : property(UPGRADE) && ` to ${property(UPGRADE)}`;
  return { severity: property('severity'), detail };
}

function changeOf({ status, 'dismissal-reason': reason, owner, 'fix-by': fixBy, comment }) {
  return {
    status: status === 'not-dismissed' ? 'not-triaged' : status,
    dismissalReason: reason,
    owner,
    fixBy,
    comment,
  };
}

function reading(tenant, { approval }) {
  return {
    /** Sorted by name. */
    projects: () => tenant.projects,
    needsApproval: approval !== 'none',
    defaultBranch: (project) => project.defaultBranch.name,
    branches: (project) => project.branches.map(({ name }) => name),
    /** The last completed scan of each tool on a branch. */
    latestScans: (project, branch) =>
      latestScans(project, branch).map(({ assessment, startedAt, issues }) => ({
        tool: assessment,
        startedAt,
        ids: [...issues.keys()],
        describe: (id) => sightingOf(issues.get(id)),
      })),
    triageOf(project, id) {
      const values = project.triage.current(id);
      return { isDismissed: values.status === 'dismissed', fixBy: values['fix-by'] };
    },
    /** Oldest first. */
    editsOf: (project, id) =>
      project.triage.history(id).map(({ author, values }) => ({
        isByPerson: author === PERSON,
        fields: [...('status' in values ? ['status'] : []), ...('fix-by' in values ? ['fixBy'] : [])],
        comment: values.comment,
      })),
    /** Each change that the product has made, or has asked an approver for. */
    writes: () =>
      tenant.projects.flatMap(({ id: projectId, triage }) =>
        [
          ...triage.requests,
          ...FINDINGS.flatMap(({ id }) =>
            triage.history(id).flatMap(({ author, values }) => (author === TOKEN_USER ? [{ id, values }] : [])),
          ),
        ].map(({ id, values }) => ({ projectId, id, ...changeOf(values) })),
      ),
    awaitsApproval: (projectId, id) =>
      tenant.projects.some((one) => one.id === projectId && one.triage.pending.has(id)),
    coveredBy,
    isAbout: (ticket, { id }) => JSON.stringify(ticket.properties).includes(id),
    isNamedIn: (text, id) => text.includes(id),
    canTriage: (project, id) => !project.failsToTriage.has(id),
  };
}

function changing(tenant, { approval, earlierScans }) {
  /** By project and finding: the properties that have changed since it was first found. */
  const altered = new Map();
  const asNow = (project, id) =>
    changed(FINDINGS.find((finding) => finding.id === id).issue, altered.get(`${project.id} ${id}`) ?? {});
  return {
    /** Each tool has scanned it and found nothing, perhaps many times if it is old. */
    addProject(name, { isOld }) {
      const added = tenant.addProject('shop', name);
      if (approval !== 'none')
        Object.assign(added.triage, { heldForApproval: ['to-be-fixed', 'fix-by'], needsComment: approval !== 'holds' });
      for (const tool of ['SAST', 'SCA'])
        for (let count = 0; count < (isOld ? earlierScans : 1); count++) added.scan(tool, []);
      tenant.projects.sort((a, b) => a.name.localeCompare(b.name));
    },
    deleteProject: (project) => tenant.deleteProject(project),
    makeDefault: (project, branch) => project.makeDefault(branch),
    deleteBranch: (project, branch) => project.deleteBranch(branch),
    scan(project, { branch, tool, ids, fails }) {
      const issues = ids.map((id) => asNow(project, id));
      project.finishScan(project.startScan(tool, issues, { branch }), fails ? 'Failed' : 'Completed');
    },
    /** The call by which CI tells of a scan. */
    scanCall: ({ name }) => scanCall({ application: 'shop', project: name }),
    addLate(project, branch, id) {
      const scan = latestScans(project, branch).find(({ assessment }) => assessment === 'SCA');
      project.addLate(scan, asNow(project, id));
    },
    /** Changes a finding's `severity`, `line` or `upgrade` without a scan, on every branch. */
    alter(project, id, what) {
      altered.set(`${project.id} ${id}`, { ...altered.get(`${project.id} ${id}`), ...PROPERTIES[what] });
      for (const { issues } of project.branches.flatMap((branch) => project.latestScans(branch)))
        if (issues.has(id)) issues.set(id, asNow(project, id));
    },
    /** A person sets a deadline or a status. */
    triage({ triage }, id, { fixBy, status }) {
      if (fixBy) triage.set(id, { 'fix-by': new Date(fixBy).toISOString() });
      else triage.set(id, status === 'dismissed' ? { 'dismissal-reason': 'other', comment: 'Accepted' } : { status });
    },
    /** An approver lets through what waits. The change then counts as its requester's. */
    approveAll() {
      for (const { triage } of tenant.projects) {
        for (const [id, values] of triage.pending) triage.set(id, values, TOKEN_USER);
        triage.pending.clear();
      }
    },
  };
}

function failing({ tenant, polaris, secrets }) {
  function rotate({ issues }) {
    const [first] = issues.values();
    if (first && issues.delete(first.id)) issues.set(first.id, first);
  }
  return {
    failReads: (fault) => polaris.faults.push({ ...fault, match: /^GET/ }),
    failWrites: (fault) => polaris.faults.push({ ...fault, match: /^POST/ }),
    refuseTriage: (project, id, status) => project.failsToTriage.set(id, status),
    /** The next list of findings changes its order between two pages. */
    shiftList: () =>
      polaris.faults.push({
        match: /_cursor=/,
        before: () => tenant.projects.flatMap(({ scans }) => scans).forEach(rotate),
      }),
    acceptTriage: () => tenant.projects.forEach(({ failsToTriage }) => failsToTriage.clear()),
    killToken: () => (tenant.token = 'expired'),
    renewToken: () => (tenant.token = secrets.POLARIS_API_TOKEN),
  };
}

export const polarisSource = {
  name: 'polaris',
  setups,
  mustHappen: ['stranded'],
  open(sandbox, setup, { timeout }) {
    const { tenant, polaris } = sandbox;
    tenant.maxPageSize = 6;
    Object.assign(tenant.quirks, setup.quirks);
    return {
      findings: FINDINGS,
      servers: [polaris],
      policy: { polaris: { url: polaris.url, timeout } },
      ...reading(tenant, setup),
      ...changing(tenant, setup),
      ...failing(sandbox),
    };
  },
};
