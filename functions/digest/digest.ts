import { TZDate } from '@date-fns/tz';
import { addressOf, type ChatMessage, payloadOf, post, wasNotPosted } from '../lib/chat/webhook.ts';
import type { DigestOutcome } from '../lib/model/events.ts';
import type { Stored } from '../lib/model/store.ts';
import { allChannels, type Channel, channelKey, DAYS, type DigestPolicy } from '../lib/policy/digest.ts';
import type { Invocation } from '../lib/runtime/job.ts';
import type { Runtime } from '../lib/runtime/runtime.ts';
import { CredentialsError, messageOf, ServiceError } from '../lib/util/errors.ts';
import { DAY_MS, dayOf, HOUR_MS, MINUTE_MS, SECOND_MS } from '../lib/util/time.ts';
import { type Audience, fittingMessage, gather, type Gathered, isEmpty } from './content.ts';

interface Period {
  /** The day of the latest scheduled time. It names the period, so that a change of the hour does not open another. */
  day: string;
  /** The scheduled time before the latest. */
  previousAt: number;
}

export function periodOf({ every, at }: DigestPolicy, timeZone: string, now: number): Period {
  const today = new TZDate(now, timeZone);
  const isDigestDay = (weekday: number): boolean =>
    every.some((day) => day === 'day' || day === DAYS[weekday] || (day === 'weekday' && weekday >= 1 && weekday <= 5));
  // Any schedule comes round twice in fifteen days.
  const [latest = now, previousAt = now] = Array.from(
    { length: 15 },
    (_, daysAgo) =>
      new TZDate(today.getFullYear(), today.getMonth(), today.getDate() - daysAgo, at.hour, at.minute, timeZone),
  )
    .filter((time) => isDigestDay(time.getDay()) && time.getTime() <= now)
    .map((time) => time.getTime());
  return { day: dayOf(latest, timeZone), previousAt };
}

/** The time until the clock next shows the schedule's minute. A second more allows for a timer that fires early. */
export function untilNextLook({ at }: DigestPolicy, timeZone: string, now: number): number {
  const intoHour = new TZDate(now, timeZone).getMinutes() * MINUTE_MS + (now % MINUTE_MS);
  return HOUR_MS - ((intoHour - at.minute * MINUTE_MS + HOUR_MS) % HOUR_MS) + SECOND_MS;
}

export interface Delivery extends Channel {
  outcome: DigestOutcome | 'done-before' | 'failed';
  /** The request's body. */
  payload?: object;
  /** In a preview: what the payload says. */
  message?: ChatMessage;
  error?: Error;
}

interface Plan extends Audience {
  key: string;
  day: string;
  last: Stored<{ day: string; since: number }> | undefined;
}

/** However long no digest got through, nothing older counts as new. */
const MAX_SPAN_MS = 30 * DAY_MS;

async function plansOf({ policy, ledger, now }: Runtime, keyPrefix: string): Promise<Plan[]> {
  const until = now();
  const { day, previousAt } = periodOf(policy.digest, policy.timeZone, until);
  const records = new Map((await ledger.digests.list()).map((stored) => [stored.key, stored]));
  return allChannels(policy).map((channel) => {
    const key = keyPrefix + channelKey(channel);
    const last = records.get(key);
    const since = Math.max(last?.value.since ?? previousAt, until - MAX_SPAN_MS);
    return { channel, key, day, last, span: { since, until }, period: { since: previousAt, until } };
  });
}

/** What each channel would be sent now, whether or not it is due. It writes nothing, and needs no address. */
export async function previewDigests(invocation: Invocation): Promise<Delivery[]> {
  const plans = await plansOf(invocation.runtime, '');
  const contentFor = await gather(invocation, plans);
  return plans.map((plan) => {
    const content = contentFor(plan);
    if (isEmpty(content)) return { ...plan.channel, outcome: 'empty' };
    const message = fittingMessage(plan.channel.service, content, invocation.runtime.policy.timeZone);
    return { ...plan.channel, outcome: 'dry-run', payload: payloadOf(plan.channel.service, message), message };
  });
}

/** A webhook cannot be asked what it received, so the period is claimed first and given back only after a plain refusal. */
async function deliver(runtime: Runtime, plan: Plan & { url?: URL }, content: Gathered): Promise<Delivery> {
  const { channel, key, day, last, span, url } = plan;
  const { digests } = runtime.ledger;
  const { isFinal, gaps, failedSources = [] } = content;
  const [gap] = [...failedSources.map(({ error }) => messageOf(error)), ...gaps];
  // Silence would pass for good news, so this is a failure. The period stays open while the cause may pass.
  const readError =
    isEmpty(content) && gap
      ? new ServiceError(`Nothing was sent to ${channel.secret}, as its projects could not be read. ${gap}`)
      : undefined;
  if (readError && !isFinal) return { ...channel, outcome: 'failed', error: readError };
  if (!(await digests.swap(key, { day, since: span.since }, last?.rev))) return { ...channel, outcome: 'done-before' };

  const message = isEmpty(content) ? undefined : fittingMessage(channel.service, content, runtime.policy.timeZone);
  const payload = message && payloadOf(channel.service, message);
  try {
    if (payload && url) await post(runtime, channel, url, payload);
  } catch (error) {
    if (!(error instanceof ServiceError)) throw error;
    const mayResend = wasNotPosted(error);
    if (mayResend) await digests.put(key, { day: last?.value.day ?? '', since: span.since });
    const next = mayResend
      ? 'The digest is tried again at the next attempt.'
      : "The digest may have arrived, so it is not sent again; the next period's covers its new findings too.";
    return { ...channel, outcome: 'failed', error: new ServiceError(`${error.message} ${next}`) };
  }
  if (readError) return { ...channel, outcome: 'failed', error: readError };
  if (isFinal) await digests.put(key, { day, since: span.until });
  const outcome = payload ? (url ? 'sent' : 'dry-run') : 'empty';
  runtime.emit({ type: 'digest', channel: channel.secret, outcome, payload: url ? undefined : payload });
  return { ...channel, outcome, payload };
}

/** Sends each channel the digest of this period, unless it has had it. One channel's failure does not stop another. */
export async function sendDigests(invocation: Invocation): Promise<Delivery[]> {
  const { runtime } = invocation;
  const { dryRun } = runtime.policy;
  const deliveries: Delivery[] = [];
  const due: (Plan & { url?: URL })[] = [];
  // A dry run keeps a record of its own, so that going live sends the period's digest.
  for (const plan of await plansOf(runtime, dryRun ? 'dry-run ' : '')) {
    try {
      if (plan.last && plan.last.value.day >= plan.day) deliveries.push({ ...plan.channel, outcome: 'done-before' });
      else due.push({ ...plan, url: dryRun ? undefined : await addressOf(runtime.secrets, plan.channel) });
    } catch (error) {
      if (!(error instanceof CredentialsError)) throw error;
      deliveries.push({ ...plan.channel, outcome: 'failed', error });
    }
  }
  if (due.length === 0) return deliveries;
  const contentFor = await gather(invocation, due);
  for (const plan of due) deliveries.push(await deliver(runtime, plan, contentFor(plan)));
  return deliveries;
}
