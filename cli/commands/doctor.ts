import { existsSync, writeFileSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { closest } from 'fastest-levenshtein';
import { addressOf as channelAddress } from '../../functions/lib/chat/webhook.ts';
import type { Feed } from '../../functions/lib/model/risk.ts';
import { allChannels, type Channel } from '../../functions/lib/policy/digest.ts';
import { FILTER_KEYS, undocumentedKeys } from '../../functions/lib/policy/filter.ts';
import { loadPolicy } from '../../functions/lib/policy/load.ts';
import { CLOCK_SLACK_MS } from '../../functions/lib/policy/ownership.ts';
import { askingConditions, epssThresholds, feedsOf, questionsIn } from '../../functions/lib/policy/questions.ts';
import type { Policy } from '../../functions/lib/policy/schema.ts';
import { usesCodeOwners } from '../../functions/lib/runtime/code-owners.ts';
import { addressOf } from '../../functions/lib/runtime/feeds.ts';
import type { Invocation } from '../../functions/lib/runtime/job.ts';
import type { Runtime } from '../../functions/lib/runtime/runtime.ts';
import { downloadFeed, FEED_NAMES } from '../../functions/lib/sources/feeds.ts';
import { messageOf, SetupError } from '../../functions/lib/util/errors.ts';
import type { Observer } from '../../functions/lib/util/http/client.ts';
import { uniqueBy } from '../../functions/lib/util/lists.ts';
import { optionalSecret, type Secrets } from '../../functions/lib/util/secrets.ts';
import { formatCount, oneLine, plural } from '../../functions/lib/util/text.ts';
import { MINUTE_MS, timeOf } from '../../functions/lib/util/time.ts';
import { type JiraConnection, openJiraConnection } from '../../functions/tickets/commands.ts';
import manifest from '../../package.json' with { type: 'json' };
import { type Check, collect, independently, ok, warning } from '../doctor/check.ts';
import { checkCoverity } from '../doctor/coverity.ts';
import { checkJira } from '../doctor/jira.ts';
import { checkDirectory, checkOwners, type Members } from '../doctor/people.ts';
import { checkPolaris } from '../doctor/polaris.ts';
import { recordShapes } from '../doctor/shapes.ts';
import { checkSquore } from '../doctor/squore.ts';
import { checkTestTicket, checkTriage, describeTrial, prepareTrial } from '../doctor/write.ts';
import { readOnlyInvocation } from '../read-only.ts';
import { ask, print, printJson, styled } from '../terminal.ts';
import { withLedger } from './ledger.ts';
import { type CommonOptions, environmentSecrets, type ExitCode, findingIdIn, UsageError } from './options.ts';
import { policyWarnings } from './validate.ts';

// The checks that need neither a source nor Jira. The others are in `cli/doctor/`.

/** Compares this machine's clock with the dates on the services' responses. */
function watchClocks(): { observe: Observer; checks(): Check[] } {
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

async function* checkChannel(secrets: Secrets, channel: Channel): AsyncGenerator<Check> {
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

async function* checkImports({ secrets }: Runtime): AsyncGenerator<Check> {
  const secret = await optionalSecret(secrets, 'UPLOAD_SECRET');
  if (secret === undefined)
    yield ok('"polaris-triage import" is on. The upload route and "token" need UPLOAD_SECRET, which is not set here.');
  else if (secret.length >= MIN_SECRET_LENGTH) yield ok('Imports are on, and UPLOAD_SECRET is set.');
  else
    yield warning(
      `UPLOAD_SECRET has fewer than ${MIN_SECRET_LENGTH} characters. Make one with "openssl rand -hex 32".`,
    );
}

async function* checkCodeOwners({ policy, secrets }: Runtime): AsyncGenerator<Check> {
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

interface DoctorOptions extends CommonOptions {
  write?: string;
  project?: string;
  yes?: boolean;
  supportFile?: string;
}

const COLOURS = { ok: 'green', warning: 'yellow', failed: 'red' } as const;

function linesOf(checks: Check[]): string[] {
  return checks.map(
    ({ level, text }) => `${styled(COLOURS[level], level)}${' '.repeat(9 - level.length)}${oneLine(text)}`,
  );
}

function checkUsage({ write, project, yes, supportFile }: DoctorOptions): void {
  if (write === undefined && (yes || project !== undefined))
    throw new UsageError('--yes and --project go with --write <finding id>.');
  if (write !== undefined && !yes && !process.stdin.isTTY)
    throw new UsageError(
      '--write asks before it writes, and there is no terminal to ask on. Add --yes. Nothing was written.',
    );
  if (supportFile !== undefined && !existsSync(dirname(resolve(supportFile))))
    throw new UsageError(`The folder of ${supportFile} does not exist. Create it, or give --support-file another.`);
}

async function* checkWrites(
  invocation: Invocation,
  connection: JiraConnection | undefined,
  id: string,
  { project, yes }: DoctorOptions,
): AsyncGenerator<Check> {
  const trial = await prepareTrial(invocation, id, project);
  if (yes ?? /^y/i.test((await ask(`${oneLine(describeTrial(trial))} Go on? [y/N]`)) ?? ''))
    yield* independently(checkTriage(trial), ...(connection ? [checkTestTicket(connection, trial)] : []));
  else yield warning('Nothing was written, so the writes were not checked.');
}

function writeSupportFile(file: string, answers: object[]): void {
  const content = { version: manifest.version, node: process.version, answers };
  try {
    writeFileSync(file, `${JSON.stringify(content, undefined, 2)}\n`);
  } catch (error) {
    throw new SetupError(`${file} cannot be written (${messageOf(error)}). Give --support-file another path.`);
  }
}

export async function doctor(options: DoctorOptions): Promise<ExitCode> {
  const { config, json, write, supportFile } = options;
  const { policy, warnings } = loadPolicy(config);
  const findingId = write === undefined ? undefined : findingIdIn(write);
  checkUsage(options);
  const [clocks, shapes] = [watchClocks(), recordShapes()];
  const observe: Observer = (...exchange) => {
    clocks.observe(...exchange);
    if (supportFile !== undefined) shapes.observe(...exchange);
  };

  const checks = await withLedger(undefined, async (store) => {
    const secrets = environmentSecrets(process.env);
    const invocation = readOnlyInvocation({ policy, store, secrets, emit() {}, observe });
    const connection = openJiraConnection(invocation.runtime);
    const members: Members = new Map();
    const reads = await collect(
      independently(
        ...(policy.polaris ? [checkPolaris(invocation)] : []),
        checkCodeOwners(invocation.runtime),
        ...(policy.coverity ? [checkCoverity(invocation)] : []),
        ...(policy.squore ? [checkSquore(invocation)] : []),
        ...(policy.imports ? [checkImports(invocation.runtime)] : []),
        ...feedsOf(policy).map((feed) => checkFeed(policy, feed)),
        checkOwners(invocation),
        checkDirectory(invocation, members),
        ...(connection ? [checkJira(connection, policy, members)] : []),
        ...allChannels(policy).map((channel) => checkChannel(secrets, channel)),
      ),
    );
    const ofPolicy = [...warnings, ...policyWarnings(policy)].map(warning);
    const all = [...ofPolicy, ...reads, ...checkFilterKeys(policy), ...clocks.checks()];
    const before = uniqueBy(all, ({ text }) => text);
    if (!json) print(linesOf(before));
    const writes = findingId ? await collect(checkWrites(invocation, connection, findingId, options)) : [];
    if (!json && findingId) print(linesOf(writes));
    return [...before, ...writes];
  });

  if (supportFile !== undefined) writeSupportFile(supportFile, shapes.describe());
  if (json) printJson({ checks, supportFile });
  else if (supportFile !== undefined) {
    const contents = 'the shapes of the answers, without names, text or secrets';
    print([oneLine(`Wrote ${supportFile}: ${contents}. Read it before you send it.`)]);
  }
  return checks.some(({ level }) => level === 'failed') ? 1 : 0;
}
