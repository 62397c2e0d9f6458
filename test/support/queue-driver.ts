import { localRuntime } from '../../cli/local/host.ts';
import { evaluateHandler } from '../../functions/evaluate/handler.ts';
import { MAX_RECEIVES } from '../../functions/lib/runtime/aws/topology.ts';
import { pollHandler } from '../../functions/poll/handler.ts';
import { ticketsHandler } from '../../functions/tickets/handler.ts';
import { triageHandler } from '../../functions/triage/handler.ts';

const HANDLERS = { projects: evaluateHandler, triage: triageHandler, tickets: ticketsHandler };

/**
 * The functions behind FIFO queues that run on the world's clock. As on AWS, a batch holds up to ten messages, several
 * of one project among them. `contextFor` gives each invocation its time.
 */
export function driveQueues(world, contextFor = () => ({ getRemainingTimeInMillis: () => 600_000 })) {
  const { clock } = world;
  let count = 0;
  const driver = { messages: [], deadLetters: [], batches: [] };
  const queues = {
    async send(queue, bodies) {
      for (const body of bodies) driver.messages.push({ id: `m${count++}`, queue, body, receives: 0, visibleAt: 0 });
    },
    async delay(_, id, waitMs) {
      driver.messages.find((message) => message.id === id).visibleAt = clock.now() + waitMs;
    },
  };
  const runtime = { ...localRuntime(world.options(), queues), sleep: async () => {} };
  const remove = (isGone) => (driver.messages = driver.messages.filter((message) => !isGone(message)));
  const groupOf = ({ queue, body }) => `${queue} ${body.projectId}`;

  function ready() {
    const hidden = new Set(driver.messages.filter(({ visibleAt }) => visibleAt > clock.now()).map(groupOf));
    return driver.messages.filter((message) => !hidden.has(groupOf(message)));
  }

  async function deliver(queue) {
    const taken = ready()
      .filter((message) => message.queue === queue)
      .slice(0, 10);
    const [dead, batch] = [true, false].map((isDead) =>
      taken.filter(({ receives }) => receives >= MAX_RECEIVES === isDead),
    );
    driver.deadLetters.push(...dead);
    remove((message) => dead.includes(message));
    if (batch.length === 0) return;
    const Records = batch.map((message) => {
      Object.assign(message, { receives: message.receives + 1, visibleAt: clock.now() + 3_600_000 });
      const attributes = { ApproximateReceiveCount: String(message.receives), MessageGroupId: message.body.projectId };
      return { messageId: message.id, receiptHandle: message.id, body: JSON.stringify(message.body), attributes };
    });
    const failed = await HANDLERS[queue](() => runtime)({ Records }, contextFor(queue)).then(
      ({ batchItemFailures }) => batchItemFailures.map(({ itemIdentifier }) => itemIdentifier),
      () => batch.map(({ id }) => id),
    );
    driver.batches.push({ queue, size: batch.length, failed: batch.filter(({ id }) => failed.includes(id)) });
    remove((message) => batch.includes(message) && !failed.includes(message.id));
  }

  return Object.assign(driver, {
    start: (pass) => pollHandler(() => runtime)({ pass }, contextFor('poll')),
    /** Delivers messages as they come due, until none is left or `forMs` have passed. */
    async work(forMs = Infinity) {
      const until = clock.now() + forMs;
      while (driver.messages.length > 0) {
        // The later queues first, as they would keep up with a long pass.
        const next = ['triage', 'tickets', 'projects'].find((queue) =>
          ready().some((message) => message.queue === queue),
        );
        const dueAt = Math.min(...driver.messages.map(({ visibleAt }) => visibleAt).filter((at) => at > clock.now()));
        if (next) await deliver(next);
        else if (dueAt > until) break;
        else clock.advance(Math.max(0, dueAt - clock.now()));
      }
      if (forMs !== Infinity) clock.advance(Math.max(0, until - clock.now()));
    },
  });
}
