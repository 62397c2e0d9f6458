/** The product and all that it talks to, put together for one history. */
import { EXAMPLE_RULES } from '../../../cli/commands/demo.ts';
import { environmentSecrets } from '../../../cli/commands/options.ts';
import { readStatus } from '../../../cli/commands/status.ts';
import { makePlan } from '../../../cli/plan/plan.ts';
import { dynamoStore } from '../../../functions/lib/ledger/dynamo.ts';
import { openLedger } from '../../../functions/lib/ledger/ledger.ts';
import { policySchema } from '../../../functions/lib/policy/schema.ts';
import { startSandbox } from '../../../sandbox/sandbox.ts';
import { WEBHOOK_SECRETS } from '../../support/webhooks.ts';
import { START } from '../../support/world.ts';
import { seededRandom } from '../draw.ts';
import { clientOf, fakeDynamo, fakeSqs } from './aws.ts';
import { createDispatch } from './dispatch.ts';
import { sandboxFetch, TIMEOUT_SECONDS } from './fetch.ts';
import { intercept, runWith } from './intercept.ts';
import { setUpJira } from './jira.ts';
import { createLambda } from './lambda.ts';
import { createScheduler } from './scheduler.ts';

export const passStart = (pass, afterCalls = 0) => ({ name: 'poll', event: { pass }, afterCalls });
export const webhookStart = (event, afterCalls = 0) => ({ name: 'webhook', event, afterCalls });

/** `print` is told of each step, call and event. */
export async function startMachine(source, setup, print) {
  let time = START;
  const clock = { now: () => time, advance: (ms) => void (time += ms) };
  const random = seededRandom(setup.seed);
  const sandbox = await startSandbox({ clock, deployment: setup.jira.deployment });
  const { site, jira } = sandbox;
  const timeout = `${TIMEOUT_SECONDS}s`;
  const scanner = await source.open({ ...sandbox, clock }, setup.scanner, {
    timeout,
    watchesReleases: setup.watchesReleases,
  });
  const policy = policySchema.parse({
    dryRun: false,
    rules: EXAMPLE_RULES,
    ...(setup.watchesReleases && { scope: { branches: ['release/*'] } }),
    ...scanner.policy,
    ...setUpJira(sandbox, setup.jira, timeout),
  });
  const [scheduler, dynamo, sqs] = [createScheduler(clock, random), fakeDynamo(), fakeSqs(clock)];
  const secrets = { ...sandbox.secrets, ...WEBHOOK_SECRETS };
  const stopIntercepting = intercept();
  /** Faults of Jira that never stop. */
  const lasting = [];

  const machine = {
    clock,
    site,
    jira,
    scanner,
    scheduler,
    dynamo,
    sqs,
    servers: [...scanner.servers, jira],
    events: [],
    /** Calls of webhooks that are on their way. */
    calls: [],
    trace: print && ((...parts) => print(new Date(time).toISOString(), ...parts)),
    /** Called after each write to Jira or the scanner. */
    onWrite() {},
    failForGood(fault) {
      lasting.push({ ...fault, times: Infinity });
      jira.faults.push(lasting.at(-1));
    },
    renewTokens() {
      site.token = sandbox.secrets.JIRA_API_TOKEN;
      scanner.renewToken();
    },
    stopFaults() {
      for (const server of scanner.servers) server.faults = [];
      jira.faults = [...lasting];
      scheduler.crashes = [];
      dynamo.partials = sqs.partials = site.refusals = 0;
      machine.renewTokens();
    },
    /** Ends all faults, also the refusals that `stopFaults` leaves. */
    stopRefusals() {
      lasting.length = 0;
      scanner.acceptTriage?.();
      machine.stopFaults();
    },
    async work({ starts = [], ...limits } = {}) {
      await dispatch({ starts: [...machine.calls.splice(0), ...starts], ...limits });
      scanner.workEnded?.();
    },
    /** A pass and all the work that it causes. */
    pass: (pass) => machine.work({ starts: [passStart(pass)] }),
    /** Runs `plan` while nothing else runs. `writes` counts the writes that it sent to the ledger and the services. */
    async plan() {
      let writes = 0;
      const command = {
        async call(effect, { isWrite }) {
          if (isWrite) writes++;
          return effect();
        },
        sleep: async (ms) => clock.advance(ms),
      };
      const store = dynamoStore(
        clientOf(dynamo, command, () => {}),
        'ledger',
      );
      const fetch = sandboxFetch(machine.servers, command, () => {});
      const plan = await runWith({ fetch, sleep: command.sleep, random }, () =>
        makePlan({ policy, secrets: environmentSecrets(secrets), store, emit() {}, now: clock.now }),
      );
      return { ...plan, writes };
    },
    /** What `status` names. */
    async problems() {
      const client = clientOf(dynamo, { call: async (effect) => effect() }, () => {});
      return (await readStatus(openLedger(dynamoStore(client, 'ledger')), undefined)).problems;
    },
    close() {
      stopIntercepting();
      return Promise.all([sandbox.close(), scanner.close?.()]);
    },
  };
  const invoke = createLambda(machine, { policy, secrets, random });
  const dispatch = createDispatch(machine, { invoke, random, width: setup.width });
  return machine;
}
