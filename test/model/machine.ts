/** The real handlers, ledger and clients, run one invocation at a time, with a way to kill them at any write. */
import { EXAMPLE_RULES } from '../../cli/demo/policy.ts';
import { contextFor } from '../../cli/local/pump.ts';
import { environmentSecrets } from '../../cli/local/secrets.ts';
import { readStatus } from '../../cli/operate/status.ts';
import { evaluateHandler } from '../../functions/evaluate/handler.ts';
import { dynamoStore } from '../../functions/lib/aws/dynamo.ts';
import { sqsQueues } from '../../functions/lib/aws/sqs.ts';
import { createGate } from '../../functions/lib/http/gate.ts';
import { openLedger } from '../../functions/lib/ledger/ledger.ts';
import { hashPolicy, policySchema } from '../../functions/lib/policy/schema.ts';
import { pollHandler } from '../../functions/poll/handler.ts';
import { ticketsHandler } from '../../functions/tickets/handler.ts';
import { triageHandler } from '../../functions/triage/handler.ts';
import { webhookHandler } from '../../functions/webhook/handler.ts';
import { GERMAN } from '../../sandbox/jira/language.ts';
import { startSandbox } from '../../sandbox/sandbox.ts';
import { WEBHOOK_SECRETS } from '../support/webhooks.ts';
import { isWrite, START } from '../support/world.ts';
import { fakeDynamo, fakeSqs } from './aws.ts';

const WORKERS = { projects: evaluateHandler, triage: triageHandler, tickets: ticketsHandler };

class Crash extends Error {}

function createIo() {
  const io = {
    isDead: false,
    /** Each is `{ in, after }`: die at that many writes from now, before or after it takes effect. */
    crashes: [],
    partials: { dynamo: 0, sqs: 0 },
    struck: 0,
    checkAlive() {
      if (io.isDead) throw new Crash('The process is dead.');
    },
    /** Counts a write, and returns the crash that is due at it. */
    due() {
      const [crash] = io.crashes;
      return crash && crash.in-- === 0 ? io.crashes.shift() : undefined;
    },
    die() {
      io.isDead = true;
      io.struck++;
    },
    write(effect) {
      const crash = io.due();
      if (!crash) return effect();
      io.die();
      if (crash.after) effect();
      throw new Crash('The process died.');
    },
    partial: (service) => io.partials[service] > 0 && io.partials[service]-- > 0,
  };
  return io;
}

export async function startMachine({ deployment, searchLagMs, reportsLoginFailure, quirks, jira }) {
  let time = START;
  const clock = { now: () => time, advance: (ms) => void (time += ms) };
  const sandbox = await startSandbox({ clock, deployment });
  Object.assign(sandbox.site, { searchLagMs, reportsLoginFailure });
  Object.assign(sandbox.tenant, { maxPageSize: 6 });
  Object.assign(sandbox.tenant.quirks, quirks);

  const { language, commentProperty, wrongPropertyStatus, resolutions, needsComment } = jira;
  Object.assign(sandbox.site.quirks, {
    translations: language === 'de' ? GERMAN : {},
    commentProperty,
    wrongPropertyStatus,
  });
  const { workflow } = sandbox.site.projects.get('SEC');
  Object.assign(workflow, {
    resolutions,
    transitions: workflow.transitions.map((transition) => ({ ...transition, needsComment })),
  });
  // Data Center cannot be asked for English, so its policy has to use the account's names.
  const names = language === 'de' && deployment === 'datacenter' ? GERMAN : undefined;
  const local = (name) => names?.[name] ?? name;
  /** Faults that never stop. */
  const lasting = [];

  const io = createIo();
  const [dynamo, sqs] = [fakeDynamo(io), fakeSqs(io, clock)];
  // A crash at a request: the process is gone before the request is sent, or before the answer comes.
  const crashAtRequest = {
    times: Infinity,
    answer: 'drop',
    match(request) {
      const crash = isWrite({ request }) && io.due();
      crashAtRequest.afterEffect = crash?.after;
      return Boolean(crash);
    },
    before: () => io.die(),
  };
  const calm = () => {
    for (const server of [sandbox.polaris, sandbox.jira]) server.faults = [crashAtRequest, ...lasting];
    Object.assign(io, { crashes: [], partials: { dynamo: 0, sqs: 0 } });
    Object.assign(sandbox.site, { refusals: 0, token: sandbox.secrets.JIRA_API_TOKEN });
    sandbox.tenant.token = sandbox.secrets.POLARIS_API_TOKEN;
  };
  calm();

  const policy = policySchema.parse({
    dryRun: false,
    polaris: { url: sandbox.polaris.url, timeout: '0.5s' },
    jira: {
      url: sandbox.jira.url,
      timeout: '0.5s',
      project: 'SEC',
      deployment,
      issueType: local('Bug'),
      priorities: { critical: local('Highest'), high: local('High'), medium: local('Medium') },
    },
    rules: EXAMPLE_RULES,
    lifecycle: {
      ...(names && { close: { resolution: { fixed: names.Done, dismissed: names["Won't Do"] } } }),
      onOverdue: { labels: 'overdue' },
      resolutions: { 'False Positive': 'false-positive' },
    },
  });
  const gate = () => {
    const real = createGate(8);
    return { ...real, run: (request) => real.run(() => (io.checkAlive(), request())) };
  };
  const events = [];
  const runtime = {
    policy,
    policyHash: hashPolicy(policy),
    now: clock.now,
    sleep: async (ms) => clock.advance(Math.ceil(ms)),
    ledger: openLedger(dynamoStore(dynamo, 'ledger')),
    queues: sqsQueues(sqs, { projects: 'projects', triage: 'triage', tickets: 'tickets' }),
    secrets: environmentSecrets({ ...sandbox.secrets, ...WEBHOOK_SECRETS }),
    gates: { polaris: gate(), jira: gate() },
    emit: (event) => events.push(event),
    flush() {},
  };

  /** A cold start each time, as after a crash. Returns undefined if the invocation failed. */
  async function invoke(makeHandler, event) {
    clock.advance(100);
    const result = await makeHandler(() => runtime)(event, contextFor(300)).catch(
      (error) => void events.push({ type: 'failed', message: error.message }),
    );
    const survived = !io.isDead;
    io.isDead = false;
    return survived ? result : undefined;
  }

  const machine = {
    ...sandbox,
    io,
    sqs,
    dynamo,
    events,
    calm,
    failForGood(fault) {
      lasting.push({ ...fault, times: Infinity });
      sandbox.jira.faults.push(lasting.at(-1));
    },
    problems: async () => (await readStatus(runtime.ledger, undefined)).problems,
    pass: (pass) => invoke(pollHandler, { pass }),
    webhook: (call) => invoke(webhookHandler, call),
    /** Delivers one of the messages that are ready, and returns whether there was one. */
    async deliver(choice = 0) {
      const ready = sqs.heads().filter(({ visibleAt }) => visibleAt <= clock.now());
      const message = ready[choice % ready.length];
      const record = message && sqs.receive(message);
      const result = record && (await invoke(WORKERS[message.queue], { Records: [record] }));
      if (result?.batchItemFailures.length === 0) sqs.remove(message);
      return message !== undefined;
    },
    /** Delivers what is ready, in an order that `choice` varies. */
    async deliverReady(choice = 0) {
      for (let turn = 0; await machine.deliver(choice >> (turn % 8)); turn++);
    },
    /** Delivers everything, waiting for what is not ready. */
    async drain() {
      for (await machine.deliverReady(); sqs.messages.length > 0; await machine.deliverReady()) {
        clock.advance(Math.min(...sqs.heads().map(({ visibleAt }) => visibleAt)) - clock.now());
      }
    },
  };
  return machine;
}
