import { Command, InvalidArgumentError, Option, type OptionValues } from 'commander';
import { PASSES } from '../functions/lib/model/messages.ts';
import { SOURCE_IDS } from '../functions/lib/model/source-kind.ts';
import { DEFAULT_POLICY_FILE } from '../functions/lib/policy/load.ts';
import { proxySetting } from '../functions/lib/util/http/exchange.ts';
import manifest from '../package.json' with { type: 'json' };
import type { ExitCode } from './commands/options.ts';
import { stopAtInterrupt } from './terminal.ts';

function readPort(text: string): number {
  if (/^\d+$/.test(text) && Number(text) <= 65_535) return Number(text);
  throw new InvalidArgumentError('It must be a number from 0 to 65535.');
}

/** A command's code is loaded only when it runs, since the libraries of all commands take half a second to start. */
function lazily<Options extends OptionValues>(
  load: () => Promise<(options: Options, args: string[]) => ExitCode | Promise<ExitCode>>,
): (this: Command) => Promise<void> {
  return async function () {
    stopAtInterrupt();
    // With NODE_USE_ENV_PROXY, Node.js itself would send plain http to HTTP_PROXY.
    if (proxySetting() || process.env.NODE_USE_ENV_PROXY) (await import('./proxy.ts')).obeyProxyVariables();
    const action = await load();
    process.exitCode = await action(this.opts<Options>(), this.args);
  };
}

export function createProgram(): Command {
  const program = new Command('polaris-triage')
    .description(manifest.description)
    .version(manifest.version)
    .showHelpAfterError('Add --help to see the usage.')
    .exitOverride();

  const command = (name: string, description: string, example: string): Command =>
    program
      .command(name)
      .description(description)
      .addHelpText('after', `\nExample:\n  polaris-triage ${example}`)
      .option('--json', 'print the result as JSON');

  // Each kind of command has the options of the kind before it, and adds its own.
  const policyCommand: typeof command = (...help) =>
    command(...help)
      .option('--config <file>', 'the policy', DEFAULT_POLICY_FILE)
      .option('--state <dir>', 'the local ledger (default: .polaris-triage here, or else the one beside the policy)');

  const stackCommand: typeof command = (...help) =>
    policyCommand(...help).option(
      '--stack <name>',
      "use a deployed stack's ledger and queues; <stack>/<instance> if it holds several",
    );

  const sourceCommand: typeof command = (...help) =>
    stackCommand(...help).addOption(
      new Option('--source <source>', 'only the projects of this source').choices(SOURCE_IDS),
    );

  const selectionCommand: typeof command = (...help) =>
    sourceCommand(...help)
      .option('--application <name>', 'only this application; it may be a glob')
      .option('--project <project>', 'only this project; it may be a glob');

  command('demo', 'run against a stand-in Polaris and Jira, with no account', 'demo --findings scan.sarif')
    .option('--findings <file>', 'run one pass on a SARIF file, or on a saved Polaris issue list, instead')
    .action(lazily(async () => (await import('./commands/demo.ts')).demo));
  policyCommand(
    'init',
    'write a cautious policy, and a CDK app for it',
    'init --jira-url https://example.atlassian.net --jira-project SEC',
  )
    .option('--polaris-url <url>', 'the address of Polaris; it is asked for unless another source is given')
    .option('--coverity-url <url>', 'the address of Coverity on Polaris')
    .option('--squore-url <url>', 'the address of Squore')
    .option('--imports', 'take SARIF from other scanners')
    .option('--application <glob>', 'the applications to start with')
    .option('--jira-url <url>', 'the address of Jira; without it, no tickets')
    .option('--jira-project <key>', 'where tickets go')
    .action(lazily(async () => (await import('./commands/init.ts')).init));
  policyCommand('validate', 'check the policy, offline', 'validate --config policies/prod.yaml').action(
    lazily(async () => (await import('./commands/validate.ts')).validate),
  );
  policyCommand(
    'doctor',
    'check the policy and the tokens against the sources and Jira; it writes only with --write',
    'doctor --write 0123456789ABCDEF0123456789ABCDEF',
  )
    .option('--write <finding id>', 'also prove the writes, on this finding and on one test ticket; it asks first')
    .option('--project <project>', 'with --write: the project of the finding, if several hold it')
    .option('--yes', 'with --write: do not ask')
    .option('--support-file <file>', 'save the shapes of the answers, without names, text or secrets')
    .action(lazily(async () => (await import('./commands/doctor.ts')).doctor));
  stackCommand(
    'import',
    'record SARIF files as one scan of a project',
    'import semgrep.sarif --project payments/checkout-api --branch main',
  )
    .argument('<file...>')
    .requiredOption('--project <application/project>', 'the project, which appears with its first import')
    .option('--branch <name>', "by default the project's default branch, which is that of its first import, or main")
    .option('--default-branch', "make this branch the project's default one")
    .option('--category <name>', 'keeps several scans by one scanner apart, such as those of two folders')
    .option('--root <dir>', 'stripped from absolute paths')
    .option('--repository <url>', 'for links to the code')
    .option('--commit <hash>', 'the commit that was scanned')
    .option('--codeowners <file>', "the project's CODEOWNERS, for the condition codeOwner")
    .action(lazily(async () => (await import('./commands/import.ts')).importFiles));
  command('token', "print a project's upload token, derived from UPLOAD_SECRET", 'token payments/checkout-api')
    .argument('<application/project>')
    .action(lazily(async () => (await import('./commands/token.ts')).token));
  selectionCommand('plan', 'show what a pass would do and why, without writing', 'plan --all')
    .option('--all', 'list every finding, with its whole id and path')
    .action(lazily(async () => (await import('./commands/plan.ts')).plan));
  sourceCommand('explain', 'show how the rules see one finding, and what was done to it', 'explain src/Orders.java:88')
    .argument('<finding>', 'its id or the start of that, a ticket key, or file[:line]')
    .option('--project <project>', 'look only in this project')
    .action(lazily(async () => (await import('./commands/explain.ts')).explain));
  stackCommand('run', 'make one pass; whether it writes is up to "dryRun" in the policy', 'run --pass sweep')
    .addOption(
      new Option('--pass <pass>', 'poll: projects with a new scan; sweep: also deadlines; full: every finding')
        .choices(PASSES)
        .default('full'),
    )
    .action(lazily(async () => (await import('./commands/run.ts')).run));
  policyCommand('serve', 'run the schedules and the webhooks on this machine', 'serve --port 8080')
    .option('--port <number>', 'the port of the webhooks', readPort, 8787)
    .option('--host <address>', 'the address to listen on', '127.0.0.1')
    .action(lazily(async () => (await import('./commands/serve.ts')).serve));
  stackCommand(
    'status',
    'show the last passes, the queues, and what is held or failing',
    'status --stack PolarisTriage',
  ).action(lazily(async () => (await import('./commands/status.ts')).status));
  selectionCommand(
    'report',
    'write a page on how deadlines are being met, or a table of the open findings',
    'report --out report.html',
  )
    .requiredOption('--out <file>', 'a .html file for the page; .csv or .json for the findings')
    .action(lazily(async () => (await import('./commands/report.ts')).report));
  stackCommand('digest', "send this period's digest to Slack or Teams, unless it has been sent", 'digest --dry-run')
    .option('--dry-run', 'show the messages instead, as a policy in dry run does: readable on a terminal, else as JSON')
    .action(lazily(async () => (await import('./commands/digest.ts')).digest));
  stackCommand('redrive', 'move dead letters back to their queues', 'redrive --stack PolarisTriage').action(
    lazily(async () => (await import('./commands/redrive.ts')).redrive),
  );
  sourceCommand(
    'release',
    'end what waits for a person in a project: held dismissals and closes, and tickets that status names',
    'release payments/checkout-api',
  )
    .argument('<project>', 'its name, "application/name" or id')
    .action(lazily(async () => (await import('./commands/release.ts')).release));
  stackCommand('undo', "preview, then take back, a rule's triage changes", 'undo --rule test-code')
    .requiredOption('--rule <name>', 'the rule, which must have been corrected, turned off or removed')
    .option('--yes', 'do not ask')
    .action(lazily(async () => (await import('./commands/undo.ts')).undoRule));
  return program;
}
