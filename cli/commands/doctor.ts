import { existsSync, writeFileSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { allChannels } from '../../functions/lib/policy/digest.ts';
import { loadPolicy } from '../../functions/lib/policy/load.ts';
import { feedsOf } from '../../functions/lib/policy/questions.ts';
import type { Invocation } from '../../functions/lib/runtime/job.ts';
import { messageOf, SetupError } from '../../functions/lib/util/errors.ts';
import type { Observer } from '../../functions/lib/util/http/client.ts';
import { groupBy } from '../../functions/lib/util/lists.ts';
import { oneLine } from '../../functions/lib/util/text.ts';
import { openJiraConnection, type JiraConnection } from '../../functions/tickets/commands.ts';
import manifest from '../../package.json' with { type: 'json' };
import { collect, independently, warning, type Check } from '../doctor/check.ts';
import { checkCoverity } from '../doctor/coverity.ts';
import { checkJira } from '../doctor/jira.ts';
import { checkDirectory, checkOwners, type Members } from '../doctor/people.ts';
import { checkPolaris } from '../doctor/polaris.ts';
import {
  checkChannel,
  checkCodeOwners,
  checkFeed,
  checkFilterKeys,
  checkImports,
  watchClocks,
} from '../doctor/setup.ts';
import { recordShapes } from '../doctor/shapes.ts';
import { checkSquore } from '../doctor/squore.ts';
import { checkTestTicket, checkTriage, describeTrial, prepareTrial } from '../doctor/write.ts';
import { environmentSecrets } from '../local/secrets.ts';
import { ask, print, printJson, styled } from '../output/terminal.ts';
import { policyWarnings } from '../policy-warnings.ts';
import { readOnlyInvocation } from '../read-only.ts';
import { withLedger } from './ledger.ts';
import { findingIdIn, UsageError, type CommonOptions, type ExitCode } from './options.ts';

interface DoctorOptions extends CommonOptions {
  write?: string;
  project?: string;
  yes?: boolean;
  supportFile?: string;
}

const COLOURS = { ok: 'green', warning: 'yellow', failed: 'red' } as const;

function distinct(checks: Check[]): Check[] {
  return [...groupBy(checks, ({ text }) => text).values()].map(([first]) => first);
}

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
  const observe: Observer = (...answer) => {
    clocks.observe(...answer);
    if (supportFile !== undefined) shapes.observe(...answer);
  };

  const checks = await withLedger(undefined, async (store) => {
    const invocation = readOnlyInvocation({
      policy,
      store,
      secrets: environmentSecrets(process.env),
      emit() {},
      observe,
    });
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
        ...allChannels(policy).map((channel) => checkChannel(invocation.runtime.secrets, channel)),
      ),
    );
    const before = distinct([
      ...[...warnings, ...policyWarnings(policy)].map(warning),
      ...reads,
      ...checkFilterKeys(policy),
      ...clocks.checks(),
    ]);
    if (!json) print(linesOf(before));
    const writes = findingId ? await collect(checkWrites(invocation, connection, findingId, options)) : [];
    if (!json && findingId) print(linesOf(writes));
    return [...before, ...writes];
  });

  if (supportFile !== undefined) writeSupportFile(supportFile, shapes.describe());
  if (json) printJson({ checks, supportFile });
  else if (supportFile !== undefined)
    print([
      oneLine(
        `Wrote ${supportFile}: the shapes of the answers, without names, text or secrets. Read it before you send it.`,
      ),
    ]);
  return checks.some(({ level }) => level === 'failed') ? 1 : 0;
}
