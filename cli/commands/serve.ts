import { resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { untilNextLook } from '../../functions/digest/digest.ts';
import type { Emit, Event } from '../../functions/lib/model/events.ts';
import { allChannels } from '../../functions/lib/policy/digest.ts';
import { loadPolicy } from '../../functions/lib/policy/load.ts';
import { hasSeveralSources } from '../../functions/lib/policy/scope.ts';
import { CredentialsError, fallbackIf, messageOf } from '../../functions/lib/util/errors.ts';
import { optionalSecret } from '../../functions/lib/util/secrets.ts';
import { oneLine, plural } from '../../functions/lib/util/text.ts';
import { formatDuration, MINUTE_MS } from '../../functions/lib/util/time.ts';
import { routesOf } from '../../functions/webhook/handler.ts';
import { type Host, startHost } from '../local/host.ts';
import type { State } from '../local/ledger.ts';
import { publishAccess } from '../local/serving.ts';
import { type Health, HEALTH_PATH, startWebhookServer, watchHealth } from '../local/webhook-server.ts';
import { about, DIGEST_PHRASES, PHRASES } from '../outcome.ts';
import { jsonText, print, printError, printJson, printNotice, stopAtInterrupt, styled } from '../terminal.ts';
import { locateLedger, newLedgerNotice, withLedger } from './ledger.ts';
import { checkedSecrets, type CommonOptions, type ExitCode } from './options.ts';

/** One line for each event that someone who watches `serve` would want to see. */
function journalLine(event: Event): string | undefined {
  if (event.type === 'polled' && event.projects > 0) return `${event.pass} pass: ${plural(event.projects, 'project')}`;
  if (event.type === 'wanted' && event.dryRun)
    return oneLine(
      `${event.project}: would ${event.action} for ${plural(event.findings.length, 'finding')} (${event.rule})`,
    );
  if (event.type === 'triaged' && event.change !== 'link') {
    return oneLine(
      `${event.project}: ${plural(event.findings.length, 'finding')} ${PHRASES[event.change]}${event.pending ? ', pending approval' : ''} (${event.rule})`,
    );
  }
  if (event.type === 'ticket-opened') return oneLine(`${event.project}: ${event.key} opened: ${event.summary}`);
  if (event.type === 'ticket-changed') return oneLine(`${event.project}: ${event.key} ${event.detail}`);
  if (event.type === 'digest')
    return `${event.channel}: ${DIGEST_PHRASES[event.outcome]}${event.payload ? ` ${jsonText(event.payload, 0)}` : ''}`;
  if (event.type === 'deferred')
    return styled('yellow', `Trying again in ${formatDuration(event.waitMs)}: ${event.message}`);
  if (event.type === 'warning' || event.type === 'duplicate') return styled('yellow', `Warning: ${about(event)}`);
  if (event.type === 'problem' || event.type === 'webhook-failed') return styled('red', `Problem: ${about(event)}`);
  return undefined;
}

interface ServeOptions extends CommonOptions {
  port: number;
  host: string;
}

async function pause(ms: number, signal: AbortSignal): Promise<void> {
  await sleep(Math.max(0, ms), undefined, { signal }).catch(fallbackIf(() => signal.aborted, undefined));
}

/** Sweeps at once, which takes up whatever an earlier process left, and then keeps to the policy's schedule. */
async function keepSchedule(host: Host, health: Health, signal: AbortSignal): Promise<void> {
  const { schedule } = host.runtime.policy;
  const due = { sweep: 0, poll: 0 };
  while (!signal.aborted) {
    // Setting the machine's clock does not move this timer.
    const startedAt = performance.now();
    const pass = startedAt >= due.sweep ? 'sweep' : 'poll';
    due.poll = startedAt + schedule.poll;
    due[pass] = startedAt + schedule[pass];
    try {
      await host.startPass(pass);
      health.passed(pass);
    } catch (error) {
      health.failed();
      // No new value of an environment variable can reach this process. Other sources are still worth serving.
      if (error instanceof CredentialsError && !hasSeveralSources(host.runtime.policy)) throw error;
      printError(`The ${pass} pass failed: ${messageOf(error)}`);
    }
    await pause(Math.min(due.poll, due.sweep) - performance.now(), signal);
  }
}

/** Runs a job after each wait, until `signal` stops it. A failure is printed, and the job runs again next time. */
async function repeat(
  name: string,
  waitMs: () => number,
  job: () => Promise<unknown>,
  signal: AbortSignal,
): Promise<void> {
  for (;;) {
    await pause(waitMs(), signal);
    if (signal.aborted) return;
    await job().catch((error: unknown) => printError(`The ${name} failed: ${messageOf(error)}`));
  }
}

async function banner({ runtime: { policy, secrets } }: Host, state: State, url: string): Promise<string> {
  const lines = [
    `Polling every ${formatDuration(policy.schedule.poll)} and sweeping every ${formatDuration(policy.schedule.sweep)}${policy.dryRun ? ', as a dry run' : ''}. Ctrl-C stops.`,
    state.hasLedger ? `The ledger is in ${resolve(state.dir)}.` : newLedgerNotice(state),
    `GET ${url}${HEALTH_PATH}`,
  ];
  for (const { path, secret: name } of routesOf(policy))
    lines.push(
      `POST ${url}${path}${(await optionalSecret(secrets, name)) ? '' : ` refuses everyone until ${name} is set`}`,
    );
  return `${lines.join('\n')}\n`;
}

/** A first signal lets the queued work end. A second ends the process at once, which is safe too. */
function stopAtSignal(): AbortController {
  const stop = new AbortController();
  process.removeAllListeners('SIGINT');
  process.once('SIGTERM', () => stop.abort());
  process.once('SIGINT', () => {
    printNotice(
      'Stopping once the queued work is done. Ctrl-C again stops at once. Either way it is safe to run it again.',
    );
    stopAtInterrupt();
    stop.abort();
  });
  return stop;
}

async function keepServing(host: Host, state: State, options: ServeOptions, stop: AbortController): Promise<void> {
  const { policy } = host.runtime;
  const health = watchHealth(policy.schedule);
  const server = await startWebhookServer(host, options.port, options.host, health);
  const schedule = async (): Promise<void> => {
    process.stderr.write(await banner(host, state, server.url));
    await keepSchedule(host, health, stop.signal);
  };
  const closing = schedule().finally(() => {
    stop.abort();
    return server.close();
  });
  const draining = host.drain(() => !stop.signal.aborted).finally(() => stop.abort());
  const loops: Promise<unknown>[] = [closing, draining];
  // As on AWS, a digest is looked for every hour. The first look waits, as the first sweep may still be opening tickets.
  const untilDigest = (): number => untilNextLook(policy.digest, policy.timeZone, Date.now());
  if (allChannels(policy).length > 0) loops.push(repeat('digest', untilDigest, host.digest, stop.signal));
  // A pass syncs the directory too, but passes can be further apart than syncs.
  if (policy.directory) loops.push(repeat('directory sync', () => MINUTE_MS, host.syncDirectory, stop.signal));
  for (const result of await Promise.allSettled(loops)) if (result.status === 'rejected') throw result.reason;
}

export async function serve(options: ServeOptions): Promise<ExitCode> {
  const { policy } = loadPolicy(options.config);
  const secrets = await checkedSecrets(policy, { writes: !policy.dryRun });
  const emit: Emit = (event) => {
    const time = new Date().toISOString();
    const line = journalLine(event);
    if (options.json) printJson({ time, ...event }, 0);
    else if (line) print([`${time.slice(0, 19)}Z ${line}`]);
  };
  const stop = stopAtSignal();
  const state = locateLedger(options);
  await withLedger(state.dir, async (store, dynamo) => {
    const host = await startHost({ policy, secrets, store, emit, patienceMs: 0 });
    try {
      const { sqs, queueUrls, runtime } = host;
      const withdraw = await publishAccess(state.dir, { policyHash: runtime.policyHash, dynamo, sqs, queueUrls });
      await keepServing(host, state, options, stop).finally(withdraw);
    } finally {
      await host.close();
    }
  });
  return 0;
}
