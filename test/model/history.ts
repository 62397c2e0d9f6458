/** Random histories: what CI, people, time and faults do, and the running of one. */
import * as fc from 'fast-check';
import { changed } from '../../sandbox/polaris/issues.ts';
import { TOKEN_USER } from '../../sandbox/polaris/triage-log.ts';
import { issueEvent, scanCall } from '../support/webhooks.ts';
import { DAY, isWrite, MINUTE } from '../support/world.ts';
import { startMachine } from './machine.ts';
import { createOracle, POOL, UPGRADE } from './oracle.ts';

/** Uniform, where fast-check's integers would crowd at their bounds. */
const below = (count) => fc.noBias(fc.integer({ min: 0, max: count - 1 }));
const oneOf = (...values) => fc.noBias(fc.constantFrom(...values));
const project = oneOf(0, 0, 0, 1);
const action = (weight, name, fields = {}) => ({ weight, arbitrary: fc.record({ do: fc.constant(name), ...fields }) });

const ANSWERS = {
  403: { status: 403, body: '<html>Blocked</html>' },
  429: { status: 429, headers: { 'retry-after': '1' } },
  '429 for long': { status: 429, headers: { 'retry-after': '1800' } },
  500: { status: 500, body: {} },
  html: 'html',
  drop: 'drop',
  hang: 'hang',
};
const TARGETS = {
  'polaris reads': ['polaris', /^GET/],
  'polaris writes': ['polaris', /^POST/],
  'jira reads': ['jira', (request) => !isWrite({ request })],
  'jira creates': ['jira', /issue\/bulk\?/],
  'jira comments': ['jira', /^POST .*comment\?/],
  'jira changes': ['jira', /^PUT|^POST .*transitions/],
};

const change = fc.oneof(
  action(10, 'scan', {
    project,
    tool: oneOf('SAST', 'SCA'),
    mask: below(1024),
    fails: oneOf(false, false, false, false, false, true),
  }),
  action(2, 'lateCve', { project, finding: below(4) }),
  action(3, 'wait', { ms: oneOf(MINUTE, 10 * MINUTE, DAY, 9 * DAY, 35 * DAY) }),
  action(4, 'triage', {
    project,
    finding: below(POOL.length),
    edit: oneOf('dismiss', 'dismiss', 'to-be-fixed', 'fix-by'),
  }),
  action(4, 'move', {
    ticket: below(12),
    resolution: oneOf('Done', 'Done', "Won't Do", 'False Positive'),
    tells: fc.boolean(),
  }),
  action(1, 'loseLedger'),
  action(5, 'alter', {
    project,
    finding: oneOf(1, 2, 3, 3, 3, 7, 9),
    properties: oneOf({ severity: 'critical' }, { severity: 'critical' }, { 'line-number': 50 }, { [UPGRADE]: '2' }),
    /** The product has had a quiet pass just before, so it is known to have seen the finding as it was. */
    afterQuietPass: fc.boolean(),
  }),
  action(1, 'recreateProject', { project }),
  action(1, 'changeDefaultBranch', { project, name: oneOf('main', 'trunk'), deletesOld: fc.boolean() }),
  action(1, 'migrate'),
);

const fault = fc.oneof(
  action(8, 'crash', { in: below(30), after: fc.boolean() }),
  action(8, 'answer', {
    target: oneOf(...Object.keys(TARGETS), 'jira creates'),
    answer: oneOf('429', '429 for long', '500', '500', 'html', 'html', 'drop', 'drop', 'drop', 'hang'),
    afterEffect: fc.boolean(),
    skip: oneOf(0, 0, 1, 3),
    times: oneOf(1, 1, 3),
  }),
  action(2, 'partial', { service: oneOf('dynamo', 'sqs', 'jira'), times: oneOf(1, 2, 3) }),
  action(1, 'shift'),
  action(1, 'refuseTicket', { finding: below(4), answer: oneOf('403', '500', 'drop') }),
  action(1, 'refuseTriage', { project, finding: below(POOL.length), status: oneOf(400, 500) }),
  action(3, 'killToken', { service: oneOf('site', 'site', 'site', 'tenant') }),
);

const work = fc.record({
  start: oneOf('poll', 'poll', 'sweep', 'sweep', 'webhook', 'nothing'),
  /** How many messages are delivered before the next round. The others are delayed. */
  deliveries: oneOf(1, 2, 100, 100, 100, 100),
  order: below(256),
  mishap: oneOf('none', 'none', 'none', 'lose', 'repeat'),
});

export const histories = fc.record({
  setup: fc.record({
    deployment: oneOf('cloud', 'cloud', 'datacenter'),
    searchLagMs: oneOf(0, MINUTE, 4 * MINUTE),
    reportsLoginFailure: fc.boolean(),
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
    jira: fc.record({
      language: oneOf('en', 'en', 'de'),
      commentProperty: oneOf('either', 'object', 'text'),
      wrongPropertyStatus: oneOf(400, 500),
      resolutions: oneOf(undefined, undefined, 'never-set', 'never-cleared'),
      needsComment: oneOf(false, false, true),
    }),
  }),
  rounds: fc.noBias(
    fc.array(
      fc.record({
        changes: fc.array(change, { maxLength: 4, size: 'max' }),
        faults: fc.array(fault, { maxLength: 2, size: 'max' }),
        work,
      }),
      { maxLength: 16, size: 'max' },
    ),
  ),
});

/** Both projects keep their places, whichever is recreated. */
function addProject({ tenant }, { approval }, name, scans) {
  const added = tenant.addProject('shop', name);
  if (approval !== 'none')
    Object.assign(added.triage, { heldForApproval: ['to-be-fixed', 'fix-by'], needsComment: approval !== 'holds' });
  for (const tool of ['SAST', 'SCA']) for (let count = 0; count < scans; count++) added.scan(tool, []);
  tenant.projects.sort((a, b) => a.name.localeCompare(b.name));
  return added;
}

/** An approver lets through what waits. The change then counts as its requester's. */
function approveAll({ tenant }) {
  for (const { triage } of tenant.projects) {
    for (const [id, values] of triage.pending) triage.set(id, values, TOKEN_USER);
    triage.pending.clear();
  }
}

function actions(machine, oracle, setup) {
  const { tenant, site, clock, io } = machine;
  /** By project and finding: the properties that have changed since it was first found. */
  const altered = new Map();
  const asNow = (target, issue) => changed(issue, altered.get(`${target.id} ${issue.id}`) ?? {});
  const latest = (target, tool) =>
    target.latestScans(target.defaultBranch).find(({ assessment }) => assessment === tool);
  return {
    scan({ project: index, tool, mask, fails }) {
      const target = tenant.projects[index];
      const issues = POOL.filter((entry, bit) => entry.tool === tool && mask & (1 << bit)).map(({ issue }) =>
        asNow(target, issue),
      );
      const before = latest(target, tool);
      const wasEverFound = (id) => oracle.hasHeld(target, id);
      const fresh = issues.filter(({ id }) => (before ? !before.issues.has(id) : !wasEverFound(id)));
      clock.advance(1000);
      target.finishScan(target.startScan(tool, issues), fails ? 'Failed' : 'Completed');
      if (!fails) for (const { id } of fresh) oracle.appeared(target, id);
    },
    lateCve({ project: index, finding }) {
      const target = tenant.projects[index];
      const { issue } = POOL.filter(({ tool }) => tool === 'SCA')[finding];
      // A CVE is published once, so it is late only if no scan has had it.
      if (oracle.hasHeld(target, issue.id) || !latest(target, 'SCA')) return;
      target.addLate(latest(target, 'SCA'), issue);
      oracle.appeared(target, issue.id);
    },
    wait: ({ ms }) => clock.advance(ms),
    triage({ project: index, finding, edit }) {
      const { triage } = tenant.projects[index];
      const { id } = POOL[finding].issue;
      clock.advance(6 * MINUTE);
      approveAll(machine);
      if (edit === 'fix-by') triage.set(id, { 'fix-by': new Date(clock.now() + 20 * DAY).toISOString() });
      else if (triage.current(id).status === 'dismissed')
        triage.set(id, { status: edit === 'dismiss' ? 'not-dismissed' : edit });
      else triage.set(id, edit === 'dismiss' ? { 'dismissal-reason': 'other', comment: 'Accepted' } : { status: edit });
    },
    async move({ ticket: index, resolution, tells }) {
      const ticket = site.issues[index % site.issues.length];
      if (!ticket) return;
      clock.advance(6 * MINUTE);
      site.setStatus(ticket, ticket.status === 'Done' ? 'In Progress' : 'Done', resolution);
      oracle.moved(ticket);
      if (tells) await machine.webhook(issueEvent(ticket));
    },
    loseLedger() {
      // A ticket that search does not show yet cannot be adopted, and is not promised to be.
      clock.advance(site.searchLagMs);
      machine.dynamo.items.clear();
      oracle.ledgerLost();
    },
    async alter({ project: index, finding, properties, afterQuietPass }) {
      const target = tenant.projects[index];
      const { issue, tool } = POOL[finding];
      if (afterQuietPass) await quietPass(machine, oracle);
      const key = `${target.id} ${issue.id}`;
      const isRise = properties.severity && !altered.get(key)?.severity;
      altered.set(key, { ...altered.get(key), ...properties });
      const { issues } = latest(target, tool) ?? {};
      if (!issues?.has(issue.id)) return;
      issues.set(issue.id, asNow(target, issue));
      if (isRise && afterQuietPass) oracle.worsened(target, issue.id);
    },
    recreateProject({ project: index }) {
      const target = tenant.projects[index];
      tenant.deleteProject(target);
      oracle.deleted(target);
      addProject(machine, setup, target.name, 1);
    },
    changeDefaultBranch({ project: index, name, deletesOld }) {
      const target = tenant.projects[index];
      const old = target.defaultBranch.name;
      // A branch that was the default one before would bring its old scans back, which no scan announces.
      if (target.branches.some((branch) => branch.name === name)) target.deleteBranch(name);
      target.makeDefault(name);
      if (deletesOld && old !== name) target.deleteBranch(old);
      oracle.branchChanged(target);
    },
    migrate: () => site.migrate(),
    refuseTicket({ finding, answer }) {
      const { id } = POOL[finding].issue;
      machine.failForGood({
        match: ({ path, body }) => path.endsWith('/issue/bulk') && JSON.stringify(body).includes(id),
        answer: ANSWERS[answer],
      });
      oracle.ticketRefused(id);
    },
    refuseTriage: ({ project: index, finding, status }) =>
      void tenant.projects[index].failsToTriage.set(POOL[finding].issue.id, status),
    crash: (crash) => io.crashes.push({ ...crash }),
    answer({ target, answer, afterEffect, skip, times }) {
      const [server, match] = TARGETS[target];
      machine[server].faults.push({
        match,
        answer: ANSWERS[answer],
        afterEffect: afterEffect && !answer.startsWith('429'),
        skip,
        times: answer === 'hang' ? 1 : times,
      });
    },
    partial({ service, times }) {
      if (service === 'jira') site.refusals = times;
      else io.partials[service] = times;
    },
    shift() {
      const rotate = ({ issues }) => {
        const [first] = issues.values();
        if (first && issues.delete(first.id)) issues.set(first.id, first);
      };
      machine.polaris.faults.push({
        match: /_cursor=/,
        before: () => tenant.projects.flatMap(({ scans }) => scans).forEach(rotate),
      });
    },
    killToken: ({ service }) => void (machine[service].token = 'expired'),
  };
}

async function doWork(machine, oracle, { start, deliveries, order, mishap }) {
  const { sqs } = machine;
  if (start === 'webhook') await machine.webhook(scanCall({ application: 'shop', project: 'api' }));
  else if (start !== 'nothing') await machine.pass(start);
  for (let turn = 0; turn < deliveries; turn++) {
    const victim = turn === order % 4 && sqs.messages[order % sqs.messages.length];
    if (victim && mishap === 'lose') sqs.remove(victim);
    if (victim && mishap === 'repeat') sqs.add(victim.queue, victim.group, victim.body);
    // Short waits pass within the round, so that retries meet the search lag.
    const soon = Math.min(...sqs.heads().map(({ visibleAt }) => visibleAt)) - machine.clock.now();
    if (soon > 0 && soon < MINUTE) machine.clock.advance(soon);
    if (!(await machine.deliver(order >> (turn % 8)))) return;
    oracle.observe();
  }
}

async function quietPass(machine, oracle) {
  machine.calm();
  for (const pass of ['sweep', 'full']) {
    await machine.drain();
    await machine.pass(pass);
    await machine.drain();
    approveAll(machine);
  }
  oracle.acquainted();
  oracle.observe();
}

/** Only what the schedules do by themselves: an approver's work aside, a few sweeps, and on two later days one that reads everything. */
async function settle(machine, oracle) {
  machine.calm();
  for (const ms of [0, 60 * MINUTE, DAY, 60 * MINUTE, DAY, 60 * MINUTE]) {
    approveAll(machine);
    await machine.drain();
    machine.clock.advance(ms);
    await machine.pass('sweep');
    await machine.drain();
    oracle.observe();
  }
}

/** Runs a history, lets the faults stop, and returns the promises that were broken. `onEvents` is for debugging. */
export async function run({ setup, rounds }, tally = {}, onEvents) {
  const machine = await startMachine(setup);
  const count = (name, amount) => (tally[name] = (tally[name] ?? 0) + amount);
  try {
    const oracle = createOracle(machine, setup);
    const act = actions(machine, oracle, setup);
    for (const name of ['api', 'web']) addProject(machine, setup, name, setup.earlierScans);
    await machine.pass('poll');
    await machine.drain();
    oracle.acquainted();

    for (const round of rounds) {
      for (const step of [...round.changes, ...round.faults]) {
        await act[step.do](step);
        count(step.do, 1);
        oracle.observe();
      }
      await doWork(machine, oracle, round.work);
      machine.site.token = machine.secrets.JIRA_API_TOKEN;
      machine.tenant.token = machine.secrets.POLARIS_API_TOKEN;
    }
    await settle(machine, oracle);
    const broken = oracle.verdict(await machine.problems());

    const exchanges = [...machine.polaris.log, ...machine.jira.log];
    count('histories', 1);
    count('requests', exchanges.length);
    count('faulted answers', exchanges.filter(({ faulted }) => faulted).length);
    count('crashes', machine.io.struck);
    count('tickets', machine.site.issues.length);
    for (const { type, change: kind } of machine.events) if (type === 'ticket-changed') count(kind, 1);

    machine.polaris.log.length = machine.jira.log.length = 0;
    for (const pass of ['poll', 'full']) {
      await machine.pass(pass);
      await machine.drain();
    }
    // What is refused for good is tried again at each pass, and changes nothing.
    const writes = [...machine.polaris.log, ...machine.jira.log]
      .filter(isWrite)
      .filter(({ reply }) => reply?.status < 300 && reply.body?.count !== 0);
    onEvents?.(machine.events);
    return [...broken, ...writes.map(({ request }) => `a further pass wrote ${request.method} ${request.path}`)];
  } finally {
    await machine.close();
  }
}
