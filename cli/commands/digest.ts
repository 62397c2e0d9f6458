import { type Delivery, previewDigests, sendDigests } from '../../functions/digest/digest.ts';
import type { ChatMessage } from '../../functions/lib/chat/webhook.ts';
import type { Emit } from '../../functions/lib/model/events.ts';
import { allChannels } from '../../functions/lib/policy/digest.ts';
import { loadPolicy } from '../../functions/lib/policy/load.ts';
import { SetupError } from '../../functions/lib/util/errors.ts';
import { oneLine } from '../../functions/lib/util/text.ts';
import { about, DIGEST_PHRASES, noticeLines } from '../outcome.ts';
import { digestInvocation, readOnlyInvocation } from '../read-only.ts';
import { jsonText, printResult, styled } from '../terminal.ts';
import { type OpenLedger, withExistingLedger, withLedgerOrNew } from './ledger.ts';
import { checkedSecrets, type CommonOptions, type ExitCode, exitCodeOf, UsageError } from './options.ts';

/** A digest as its readers would see it. */
export function previewLines({ title, sections, caveat }: ChatMessage): string[] {
  const width = Math.max(0, ...sections.flatMap(({ lines }) => lines.map(({ label }) => label.length)));
  return [
    '',
    `  ${styled('bold', title)}`,
    ...sections.flatMap(({ heading, lines, more }) => [
      '',
      `  ${styled('bold', heading)}`,
      ...lines.map(({ label, text }) => `    ${oneLine(label).padEnd(width)}  ${oneLine(text)}`),
      ...(more ? [`    ${styled('dim', more)}`] : []),
    ]),
    ...(caveat ? ['', `  ${styled('yellow', caveat)}`] : []),
    '',
  ];
}

function deliveryLines({ service, secret, outcome, payload, message }: Delivery): string[] {
  const heading = `${secret} (${service}): ${DIGEST_PHRASES[outcome]}`;
  if (outcome !== 'dry-run') return [heading];
  return [heading, ...(message && process.stdout.isTTY ? previewLines(message) : [jsonText(payload)])];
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
  const emit: Emit = (event) => {
    if (event.type === 'warning') warnings.push(about(event));
  };
  async function work({ store }: OpenLedger): Promise<Delivery[]> {
    if (isPreview) return previewDigests(readOnlyInvocation({ policy, secrets, store, emit }));
    const invocation = digestInvocation({ policy, secrets, store, emit });
    // Only the ledger that the passes use knows the tickets and what has been sent.
    if (policy.jira && (await invocation.runtime.ledger.poll.list()).length === 0)
      throw new SetupError(
        'This ledger has seen no pass, so the digest would show no tickets. Run one, or check --state or --stack.',
      );
    return sendDigests(invocation);
  }
  // Sent digests must be recorded, so sending creates a ledger if there is none. With Jira, the passes' ledger is needed.
  const deliveries = await (isPreview || policy.jira ? withExistingLedger : withLedgerOrNew)(options, work);
  // A project that was left out is a failure of the command, even if the digest was sent.
  const problems = [...warnings, ...deliveries.flatMap(({ error }) => error?.message ?? [])];
  const digests = deliveries.map((delivery) => ({ ...delivery, error: delivery.error?.message }));
  const lines = [...deliveries.flatMap(deliveryLines), ...noticeLines({ warnings: [], problems })];
  printResult(options, { digests, problems }, lines);
  return exitCodeOf({ problems });
}
