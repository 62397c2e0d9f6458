/** Invokes the real handlers as Lambda does. Each invocation is a cold start with a runtime of its own. */
import { environmentSecrets } from '../../../cli/commands/options.ts';
import { evaluateHandler } from '../../../functions/evaluate/handler.ts';
import { dynamoStore } from '../../../functions/lib/ledger/dynamo.ts';
import { openLedger } from '../../../functions/lib/ledger/ledger.ts';
import { hashPolicy } from '../../../functions/lib/policy/schema.ts';
import { sqsQueues } from '../../../functions/lib/runtime/aws/sqs.ts';
import { TIMEOUT_SECONDS } from '../../../functions/lib/runtime/aws/topology.ts';
import { createGates } from '../../../functions/lib/runtime/runtime.ts';
import { pollHandler } from '../../../functions/poll/handler.ts';
import { ticketsHandler } from '../../../functions/tickets/handler.ts';
import { triageHandler } from '../../../functions/triage/handler.ts';
import { webhookHandler } from '../../../functions/webhook/handler.ts';
import { isWrite } from '../../support/world.ts';
import { clientOf } from './aws.ts';
import { sandboxFetch } from './fetch.ts';
import { runWith } from './intercept.ts';

/** By name, or by the queue that feeds it. */
const FUNCTIONS = {
  poll: [pollHandler, TIMEOUT_SECONDS.poll],
  webhook: [webhookHandler, TIMEOUT_SECONDS.webhook],
  projects: [evaluateHandler, TIMEOUT_SECONDS.evaluate],
  triage: [triageHandler, TIMEOUT_SECONDS.triage],
  tickets: [ticketsHandler, TIMEOUT_SECONDS.tickets],
};

export function createLambda(machine, { policy, secrets, random }) {
  const { scheduler, clock, dynamo, sqs, servers, events, trace } = machine;
  const policyHash = hashPolicy(policy);
  // A rate limit would wait in real time.
  const unthrottled = { ...policy, jira: { ...policy.jira, requestsPerSecond: undefined } };
  let count = 0;

  function runtimeOf(invocation) {
    const onCall = (command, input) => trace?.(invocation.name, command, input);
    return {
      policy,
      policyHash,
      now: clock.now,
      sleep: invocation.sleep,
      ledger: openLedger(dynamoStore(clientOf(dynamo, invocation, onCall), 'ledger')),
      queues: sqsQueues(clientOf(sqs, invocation, onCall), {
        projects: 'projects',
        triage: 'triage',
        tickets: 'tickets',
      }),
      secrets: environmentSecrets(secrets),
      gates: createGates(unthrottled),
      emit(event) {
        if (invocation.isDead) return;
        events.push(event);
        trace?.(invocation.name, 'event', event);
      },
      flush() {},
    };
  }

  /** Starts a function. `onEnd` gets its result, or undefined if it failed or died. */
  return (name, event, onEnd) =>
    scheduler.start(`${name}#${count++}`, async (invocation) => {
      const [makeHandler, timeoutSeconds] = FUNCTIONS[name];
      const runtime = runtimeOf(invocation);
      const deadline = clock.now() + timeoutSeconds * 1000;
      const fetch = sandboxFetch(servers, invocation, (request, reply) => {
        const line = `${request.method} ${request.path}?${decodeURIComponent(request.query)}`;
        trace?.(invocation.name, `${reply.status ?? reply} ${line}`, request.body);
        if (isWrite({ request })) machine.onWrite();
      });
      trace?.(invocation.name, 'starts', event.Records?.[0].body ?? event);
      const result = await runWith({ fetch, sleep: invocation.sleep, random }, () =>
        makeHandler(() => runtime)(event, { getRemainingTimeInMillis: () => deadline - clock.now() }),
      ).catch((error) => runtime.emit({ type: 'failed', message: error.message }));
      trace?.(invocation.name, invocation.isDead ? 'crashed' : 'ends');
      onEnd?.(invocation.isDead ? undefined : result);
    });
}
