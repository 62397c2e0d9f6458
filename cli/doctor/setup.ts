/** The checks that need neither a source nor Jira: the clock, digest channels, feeds, upload secrets and filter keys. */

import { closest } from 'fastest-levenshtein';
import { addressOf as channelAddress } from '../../functions/lib/chat/webhook.ts';
import type { Feed } from '../../functions/lib/model/risk.ts';
import type { Channel } from '../../functions/lib/policy/digest.ts';
import { FILTER_KEYS, undocumentedKeys } from '../../functions/lib/policy/filter.ts';
import { CLOCK_SLACK_MS } from '../../functions/lib/policy/ownership.ts';
import { askingConditions, epssThresholds, questionsIn } from '../../functions/lib/policy/questions.ts';
import type { Policy } from '../../functions/lib/policy/schema.ts';
import { usesCodeOwners } from '../../functions/lib/runtime/code-owners.ts';
import { addressOf } from '../../functions/lib/runtime/feeds.ts';
import type { Runtime } from '../../functions/lib/runtime/runtime.ts';
import { downloadFeed, FEED_NAMES } from '../../functions/lib/sources/feeds.ts';
import type { Observer } from '../../functions/lib/util/http/client.ts';
import { optionalSecret, type Secrets } from '../../functions/lib/util/secrets.ts';
import { formatCount, plural } from '../../functions/lib/util/text.ts';
import { MINUTE_MS, timeOf } from '../../functions/lib/util/time.ts';
import { ok, warning, type Check } from './check.ts';

/** Compares this machine's clock with the dates on the services' responses. */
export function watchClocks(): { observe: Observer; checks(): Check[] } {
  const gaps = new Map<string, number>();
  return {
    observe(service, _, { headers }) {
      gaps.set(service, Math.abs((timeOf(headers.get('date')) ?? Date.now()) - Date.now()));
    },
    checks: () =>
      [...gaps]
        .filter(([, gapMs]) => gapMs > CLOCK_SLACK_MS)
        .map(([service, gapMs]) =>
          warning(
            `This machine's clock is ${Math.round(gapMs / MINUTE_MS)} minutes off ${service}'s. Telling a person's change from the policy's assumes at most ${CLOCK_SLACK_MS / MINUTE_MS}. Set the clock.`,
          ),
        ),
  };
}

export async function* checkChannel(secrets: Secrets, channel: Channel): AsyncGenerator<Check> {
  const { host } = await channelAddress(secrets, channel);
  yield ok(
    `${channel.secret} is an address at ${host}. Whether it takes a digest cannot be checked without posting one.`,
  );
}

export async function* checkFeed(policy: Policy, feed: Feed): AsyncGenerator<Check> {
  const url = addressOf(policy, feed);
  const values = [...(await downloadFeed(feed, url)).values()];
  yield ok(`Read ${FEED_NAMES[feed]} from ${url}: ${plural(values.length, 'CVE')}.`);
  for (const threshold of feed === 'epss' ? epssThresholds(policy) : []) {
    const count = values.filter((score) => score >= threshold).length;
    yield count > 0
      ? ok(`"minEpss: ${threshold}" holds for ${formatCount(count)} of them.`)
      : warning(`No CVE reaches "minEpss: ${threshold}". Lower it.`);
  }
}

/** Anyone who has one project's token could use it to test guesses at a shorter secret. */
const MIN_SECRET_LENGTH = 32;

export async function* checkImports({ secrets }: Runtime): AsyncGenerator<Check> {
  const secret = await optionalSecret(secrets, 'UPLOAD_SECRET');
  if (secret === undefined)
    yield ok('"polaris-triage import" is on. The upload route and "token" need UPLOAD_SECRET, which is not set here.');
  else if (secret.length >= MIN_SECRET_LENGTH) yield ok('Imports are on, and UPLOAD_SECRET is set.');
  else
    yield warning(
      `UPLOAD_SECRET has fewer than ${MIN_SECRET_LENGTH} characters. Make one with "openssl rand -hex 32".`,
    );
}

export async function* checkCodeOwners({ policy, secrets }: Runtime): AsyncGenerator<Check> {
  if (!usesCodeOwners(policy) || !policy.polaris) return;
  yield (await optionalSecret(secrets, 'UPLOAD_SECRET')) === undefined
    ? warning(
        '"codeOwner" needs each project\'s CODEOWNERS, which CI sends with a token made from UPLOAD_SECRET. That is not set here.',
      )
    : ok('CI can send CODEOWNERS with its project\'s token. "plan" names the projects that have sent none.');
}

/** For a filter on a key that it does not know, Polaris may give an empty list and no error. */
export function checkFilterKeys(policy: Policy): Check[] {
  return askingConditions(policy)
    .flatMap((when) => questionsIn(when))
    .flatMap(({ kind, text }) => (kind === 'filter' ? undocumentedKeys(text) : []))
    .map((key) =>
      warning(
        `A filter has the key "${key}", which Polaris does not document, so it may match nothing. The nearest is "${closest(key, FILTER_KEYS)}". docs/policy-reference.md#filter-keys lists them.`,
      ),
    );
}
