import { readFileSync, statSync } from 'node:fs';
import { openLedger } from '../../functions/lib/ledger/ledger.ts';
import { projectMessage } from '../../functions/lib/model/messages.ts';
import type { ImportedScan } from '../../functions/lib/model/result.ts';
import { MAX_CODEOWNERS_BYTES } from '../../functions/lib/policy/code-owners.ts';
import { loadPolicy } from '../../functions/lib/policy/load.ts';
import { hashPolicy } from '../../functions/lib/policy/schema.ts';
import { saveCodeOwners } from '../../functions/lib/runtime/code-owners.ts';
import { importUpload } from '../../functions/lib/runtime/sources.ts';
import { LIMITS, type SarifFile, tooLarge } from '../../functions/lib/sources/sarif/parse.ts';
import { readSarif } from '../../functions/lib/sources/sarif/read.ts';
import { messageOf } from '../../functions/lib/util/errors.ts';
import { decodeText, formatCount, oneLine } from '../../functions/lib/util/text.ts';
import { MIB, type UploadOptions, uploadOptionsSchema } from '../../functions/webhook/request.ts';
import { noticeLines } from '../outcome.ts';
import { printNotice, printResult } from '../terminal.ts';
import { withLedgerOrNew } from './ledger.ts';
import { type CommonOptions, type ExitCode, projectNamesIn, UsageError } from './options.ts';

export function readScanFile(name: string): SarifFile {
  try {
    if (statSync(name).size <= LIMITS.bytes) return { name, bytes: readFileSync(name) };
  } catch (error) {
    throw new UsageError(`${name} cannot be read (${messageOf(error)}). Check its path.`);
  }
  throw tooLarge(name, `${LIMITS.bytes / MIB} MiB`);
}

function readCodeOwnersFile(name: string): string {
  try {
    if (statSync(name).size <= MAX_CODEOWNERS_BYTES) return decodeText(readFileSync(name));
  } catch (error) {
    throw new UsageError(`${name} cannot be read (${messageOf(error)}). Check the path after --codeowners.`);
  }
  throw new UsageError(`${name} is over 3 MB, which is too large for CODEOWNERS. Merge its lines by using globs.`);
}

interface ImportOptions
  extends CommonOptions, Partial<Record<'branch' | 'category' | 'root' | 'repository' | 'commit', string>> {
  project: string;
  defaultBranch?: boolean;
  codeowners?: string;
}

function uploadOptionsIn(options: ImportOptions): UploadOptions {
  const { data, error } = uploadOptionsSchema.safeParse({ ...options, ...projectNamesIn(options.project) });
  if (data) return data;
  throw new UsageError(error.issues.map(({ path, message }) => `--${String(path[0])} ${message}.`).join('\n'));
}

function scanLine({ scanner, category, skipped, suppressed, ...scan }: ImportedScan): string {
  const counts = `${formatCount(scan.new)} new, ${formatCount(scan.fixed)} fixed, ${formatCount(scan.unchanged)} unchanged`;
  const notes = [
    suppressed > 0 ? `, ${formatCount(suppressed)} suppressed` : '',
    skipped === 'repeat' ? '. This scan had been recorded already' : '',
  ];
  return oneLine(`${scanner}${category && ` (${category})`}: ${counts}${notes.join('')}.`);
}

export async function importFiles(options: ImportOptions, files: string[]): Promise<ExitCode> {
  const { config } = options;
  const { policy } = loadPolicy(config);
  if (!policy.imports) throw new UsageError(`${config} does not take imports. Add "imports: true" to it.`);
  const to = uploadOptionsIn(options);
  const upload = readSarif(files.map(readScanFile), to);
  const codeOwners = options.codeowners === undefined ? undefined : readCodeOwnersFile(options.codeowners);
  const { imported, project, isQueued } = await withLedgerOrNew(options, async ({ store, serve }) => {
    const runtime = { policy, ledger: openLedger(store, { clock: { now: Date.now } }), now: Date.now };
    const recorded = await importUpload(runtime, upload, to);
    if (recorded.project && codeOwners !== undefined) {
      const { branch, warnings } = recorded.imported;
      const file = { content: codeOwners, branch, place: `${options.codeowners} ${to.repository}` };
      warnings.push(...(await saveCodeOwners(runtime, recorded.project, file)));
    }
    if (!serve || !recorded.project) return { ...recorded, isQueued: false };
    // The message would bring this policy's scope and branches into a pass of the other.
    if (serve.policyHash !== hashPolicy(policy)) {
      printNotice(`"serve" is running another policy than ${config}, and acts by that one until it is restarted.`);
      return { ...recorded, isQueued: false };
    }
    const message = projectMessage(recorded.project.id, Date.now());
    await serve.queues.send('projects', [{ ...message, pass: 'poll', project: recorded.project }]);
    return { ...recorded, isQueued: true };
  });

  const next = `${isQueued ? '"serve" is acting' : 'The next pass acts'} on what is recorded for ${imported.project}, branch ${imported.branch}.`;
  printResult(options, imported, [
    ...imported.scans.map(scanLine),
    ...(project ? [oneLine(next)] : []),
    ...noticeLines({ warnings: imported.warnings, problems: [] }),
  ]);
  return 0;
}
