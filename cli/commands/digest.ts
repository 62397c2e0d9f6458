import { type Delivery, previewDigests, sendDigests } from '../../functions/digest/digest.ts';
import type { Report } from '../../functions/lib/events.ts';
import type { Store } from '../../functions/lib/ledger/store.ts';
import { allChannels } from '../../functions/lib/policy/digest.ts';
import { loadPolicy } from '../../functions/lib/policy/load.ts';
import { lookingInvocation } from '../look.ts';
import { about } from '../outcome.ts';
import { DIGEST_PHRASES, noticeLines } from '../output/summary.ts';
import { jsonText, print, printJson } from '../output/terminal.ts';
import {
  checkedSecrets,
  type CommonOptions,
  type ExitCode,
  exitCodeOf,
  UsageError,
  withExistingLedger,
  withLedger,
} from './options.ts';

function deliveryLines({ service, secret, outcome, payload }: Delivery): string[] {
  return [`${secret} (${service}): ${DIGEST_PHRASES[outcome]}`, ...(outcome === 'dry-run' ? [jsonText(payload)] : [])];
}

export async function digest(options: CommonOptions & { dryRun?: boolean }): Promise<ExitCode> {
  const { policy } = loadPolicy(options.config);
  if (allChannels(policy).length === 0)
    throw new UsageError(
      `${options.config} has no digest. Add "digest: { slack: DIGEST_SECURITY }", or the same with "teams".`,
    );
  const secrets = await checkedSecrets(policy, { writes: false });
  const isPreview = options.dryRun || policy.dryRun;
  const warnings: string[] = [];
  const report: Report = (event) => {
    if (event.type === 'warning') warnings.push(about(event));
  };
  const work = (store: Store): Promise<Delivery[]> =>
    (isPreview ? previewDigests : sendDigests)(lookingInvocation({ policy, secrets, store, report }));
  // What is sent must be remembered, so sending makes a ledger where there is none.
  const deliveries = await (isPreview || options.stack
    ? withExistingLedger(options, work)
    : withLedger(options.state, work));
  // A project that was left out is a failure of the command, though the digest went.
  const problems = [...warnings, ...deliveries.flatMap(({ error }) => error?.message ?? [])];
  if (options.json)
    printJson({ digests: deliveries.map((delivery) => ({ ...delivery, error: delivery.error?.message })), problems });
  else print([...deliveries.flatMap(deliveryLines), ...noticeLines({ warnings: [], problems })]);
  return exitCodeOf({ problems });
}
