import { expect, onTestFinished } from 'vitest';
import { EXAMPLE_RULES } from '../../cli/commands/demo.ts';
import { environmentSecrets } from '../../cli/commands/options.ts';
import { passOutcome } from '../../cli/outcome.ts';
import { openLedger } from '../../functions/lib/ledger/ledger.ts';
import { policySchema } from '../../functions/lib/policy/schema.ts';
import { createClock } from '../../sandbox/clock.ts';
import { sast } from '../../sandbox/polaris/issues.ts';
import { startSandbox } from '../../sandbox/sandbox.ts';
import { fetchWithoutSockets } from './direct-fetch.ts';
import { expectFaultsToStrike } from './faults.ts';
import { memoryQueues } from './queues.ts';
import { memoryStore } from '../../bench/memory-store.ts';
import { embeddedStore } from './store.ts';
import { WEBHOOK_SECRETS } from './webhooks.ts';

export const MINUTE = 60_000;
export const DAY = 24 * 60 * MINUTE;
/** A Monday morning. */
export const START = Date.parse('2026-03-02T09:00:00Z');

export const TICKET_NEW = { name: 'new', when: { delta: 'new' }, ticket: true };
export const DISMISS_TESTS = EXAMPLE_RULES[0];
export const NO_LIMITS = {
  ticketsPerProjectPerDay: 1e6,
  ticketsPerDay: 1e6,
  dismissalsPerProjectPerPass: 1e6,
  dismissalsPerDay: 1e6,
};

export function many(count, details = {}, folder = 'src') {
  return Array.from({ length: count }, (_, index) => sast(`${folder}/File${index}.java`, details));
}

export function isWrite({ request }) {
  return request.method !== 'GET' && !/\/(search|search\/jql|bulkfetch|comment\/list|authenticate)$/.test(request.path);
}

/** The text of an ADF document or of wiki markup. */
export function textOf(node) {
  if (typeof node === 'string') return node;
  if (node.type === 'hardBreak') return '\n';
  return (
    node.text ?? (node.content ?? []).map(textOf).join(node.type === 'paragraph' || node.type === 'heading' ? '' : '\n')
  );
}

export function coveredBy(ticket) {
  return Object.values(ticket.properties).flatMap(
    (value) => (typeof value === 'string' ? JSON.parse(value) : value).findings,
  );
}

const IS_EMBEDDED = process.env.TEST_ENGINES === 'embedded';

/** A `Store` cannot list its partitions, so this store records those that are written, for `copyLedger`. */
async function emptyStore() {
  const store = IS_EMBEDDED ? await embeddedStore() : memoryStore();
  const partitions = new Set();
  return {
    ...store,
    partitions,
    put(items) {
      for (const { pk } of items) partitions.add(pk);
      return store.put(items);
    },
    swap(item, rev) {
      partitions.add(item.pk);
      return store.swap(item, rev);
    },
  };
}

/** A sandbox with one project, an empty ledger, and a live policy that `settings` amend. */
export async function createWorld(settings = {}) {
  const sandbox = await startSandbox({ clock: createClock(START), deployment: settings.jira?.deployment });
  onTestFinished(() => sandbox.close());
  expectFaultsToStrike(sandbox.polaris, sandbox.jira);
  if (!IS_EMBEDDED) fetchWithoutSockets(sandbox.polaris, sandbox.jira);
  Object.assign(sandbox.secrets, WEBHOOK_SECRETS);
  const world = {
    ...sandbox,
    project: sandbox.tenant.addProject('shop', 'api'),
    store: await emptyStore(),
    settings,
    events: [],
    /** A test may add those of other sources. */
    servers: [sandbox.polaris, sandbox.jira],

    get source() {
      const { polaris, jira, ...rest } = world.settings;
      return {
        dryRun: false,
        rules: EXAMPLE_RULES,
        ...rest,
        ...(polaris !== false && { polaris: { url: sandbox.polaris.url, ...polaris } }),
        jira: { url: sandbox.jira.url, project: 'SEC', ...jira },
      };
    },
    get ledger() {
      return openLedger(world.store);
    },
    get tickets() {
      return sandbox.site.issues;
    },
    /** By default nothing is waited for, so that a failed message shows as a problem at once. */
    options(more = {}) {
      const emit = (event) => world.events.push(event);
      const secrets = environmentSecrets(sandbox.secrets);
      return {
        policy: policySchema.parse(world.source),
        secrets,
        store: world.store,
        emit,
        now: () => sandbox.clock.now(),
        patienceMs: 0,
        startQueues: IS_EMBEDDED ? undefined : memoryQueues,
        ...more,
      };
    },
    /** One pass. The servers' logs then hold its requests alone. */
    attempt(pass = 'full', more = {}) {
      for (const { log } of world.servers) log.length = 0;
      return passOutcome(world.options(more), pass);
    },
    /** One pass that must have no problem. */
    async run(pass = 'full', more = {}) {
      const outcome = await world.attempt(pass, more);
      expect(outcome.problems).toEqual([]);
      return outcome;
    },
    writes() {
      return world.servers
        .flatMap(({ log }) => log)
        .filter(isWrite)
        .map(({ request }) => `${request.method} ${request.path}`);
    },
    /**
     * What one more pass of each kind writes. A pass that cannot read writes nothing either, so any problem fails the
     * test, unless it matches one of the patterns in `standing`. Each of those must match a problem.
     */
    async furtherWrites({ standing = [] } = {}) {
      const writes = [];
      const problems = new Set();
      for (const pass of ['poll', 'sweep', 'full']) {
        for (const problem of (await world.attempt(pass)).problems) problems.add(problem);
        writes.push(...world.writes());
      }
      const found = [...problems].map((problem) => standing.find((pattern) => pattern.test(problem)) ?? problem);
      expect(new Set(found), 'the problems of further passes').toEqual(new Set(standing));
      return writes;
    },
    triageOf: (issue, project = world.project) => project.triage.current(issue.id),
    ticketsOf: (issue) => world.tickets.filter((ticket) => coveredBy(ticket).includes(issue.id)),
    /** The ledger as it is now, as a backup would hold it. */
    async copyLedger(into) {
      const copy = into ?? (await emptyStore());
      for (const pk of world.store.partitions) await copy.put(await world.store.list(pk));
      return copy;
    },
    async loseLedger() {
      world.store = await emptyStore();
    },
  };
  return world;
}

/** A store whose first writes to the matching partitions fail, as if the process had died there. One must match. */
export function crashing(store, matches, times = 1) {
  let left = times;
  let hasCrashed = false;
  onTestFinished(() => expect(hasCrashed, 'whether the store crashed').toBe(true));
  const guard = (items) => {
    if (left > 0 && items.some(matches)) {
      left--;
      hasCrashed = true;
      throw new Error('Crashed');
    }
  };
  return {
    ...store,
    put: async (items) => (guard(items), store.put(items)),
    swap: async (item, rev) => (guard([item]), store.swap(item, rev)),
  };
}
