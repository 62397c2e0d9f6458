import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, relative } from 'node:path';
import { fileURLToPath } from 'node:url';
import * as z from 'zod';
import { tokenOf } from '../../functions/lib/model/source-kind.ts';
import { projectKey } from '../../functions/lib/policy/rule.ts';
import { serviceUrl } from '../../functions/lib/policy/values.ts';
import { glob } from '../../functions/lib/policy/when.ts';
import { messageOf, SetupError } from '../../functions/lib/util/errors.ts';
import { oneLine } from '../../functions/lib/util/text.ts';
import { type Answers, appFiles, policyText } from '../templates.ts';
import { ask, printError, printResult } from '../terminal.ts';
import { type CommonOptions, type ExitCode, UsageError } from './options.ts';

// People paste the address of a page, so the site's own address is cut out of it.

/** Where Jira's own pages begin. Data Center may have a path of its own before them, such as /jira. */
const JIRA_PAGE =
  /\/(browse|projects|issues|secure|servicedesk|rest\/api|jira\/(software|core|servicedesk|your-work|for-you|dashboards))(\/|$)/;

function cutAt(page: RegExp, address: string): string {
  if (!URL.canParse(address)) return address;
  const url = new URL(address);
  const start = url.pathname.search(page);
  return start < 0
    ? address
    : Object.assign(url, { pathname: url.pathname.slice(0, start), search: '', hash: '' }).href;
}

export function jiraSiteOf(address: string): string {
  // A Cloud site never has a path.
  return cutAt(/^https:\/\/[\w-]+\.atlassian\.net\//i.test(address) ? /\// : JIRA_PAGE, address);
}

export function polarisSiteOf(address: string): string {
  return cutAt(/\/portfolio(\/|$)/, address);
}

export function jiraProjectOf(address: string): string | undefined {
  return /\/(?:browse|projects)\/([A-Z][A-Z0-9_]*)(?:-\d+)?(?:[/?#]|$)/.exec(address.trim())?.[1];
}

type InitOptions = CommonOptions & { imports?: boolean } & Partial<
    Record<'polarisUrl' | 'coverityUrl' | 'squoreUrl' | 'jiraUrl' | 'jiraProject' | 'application', string>
  >;

/** A flag's value, else what is typed, else the fallback. A typed mistake is asked about again. */
async function answer<T>(
  flag: string,
  given: string | undefined,
  question: string,
  schema: z.ZodType<T>,
  fallback?: string,
): Promise<T> {
  for (;;) {
    const typed = given === undefined ? await ask(`${question}${fallback ? ` [${fallback}]` : ''}:`) : undefined;
    const value = given ?? (typed || fallback);
    const parsed = schema.safeParse(value);
    if (parsed.success) return parsed.data;
    const complaint = value ? `${parsed.error.issues[0]?.message}.` : 'is needed.';
    if (typed === undefined) throw new UsageError(`${flag} ${complaint}`);
    printError(`It ${complaint}`);
  }
}

const NONE = 'none';

const polarisAddress = z.preprocess((pasted) => polarisSiteOf(String(pasted)), serviceUrl);
const coverityAddress = z.preprocess((pasted) => cutAt(/\/projects(\/|$)/, String(pasted)), serviceUrl);
const jiraAddress = z.preprocess(
  (pasted) => ({ url: jiraSiteOf(String(pasted)), project: jiraProjectOf(String(pasted)) }),
  z.object({ url: serviceUrl, project: z.string().optional() }),
);

/** Polaris is asked for unless a flag names another source. Only a user without Polaris is asked about the others. */
async function gatherServices(options: InitOptions): Promise<Answers['services']> {
  const { polarisUrl, coverityUrl, squoreUrl, imports } = options;
  const hasOther = imports === true || coverityUrl !== undefined || squoreUrl !== undefined;
  const polaris =
    hasOther && polarisUrl === undefined
      ? NONE
      : await answer(
          '--polaris-url',
          polarisUrl,
          `Polaris address, or "${NONE}" for other sources`,
          z.union([polarisAddress, z.literal(NONE)], {
            error: ({ input }) => polarisAddress.safeParse(input).error?.issues[0]?.message,
          }),
          'https://polaris.blackduck.com',
        );
  const services: Answers['services'] = polaris === NONE ? [] : [{ source: 'polaris', url: polaris }];
  const asksForOthers = polaris === NONE && !hasOther && polarisUrl === undefined;
  const others = [
    ['coverity', coverityUrl, coverityAddress, 'Coverity on Polaris address, or nothing'],
    ['squore', squoreUrl, serviceUrl, 'Squore address, or nothing'],
  ] as const;
  for (const [source, given, address, question] of others) {
    if (given === undefined && !asksForOthers) continue;
    const url = await answer(`--${source}-url`, given, question, given === undefined ? address.optional() : address);
    if (url) services.push({ source, url });
  }
  return services;
}

async function gather(options: InitOptions): Promise<Answers> {
  const { imports, jiraUrl, jiraProject, application } = options;
  const services = await gatherServices(options);
  const answers: Answers = {
    services,
    imports: imports === true || services.length === 0,
    application: await answer('--application', application, 'Application to start with, or a glob', glob, '*'),
  };
  const pasted = await answer(
    '--jira-url',
    jiraUrl,
    `Jira address${jiraProject ? '' : ', or nothing for no tickets'}`,
    jiraProject ? jiraAddress : z.preprocess((typed) => typed || undefined, jiraAddress.optional()),
  );
  if (!pasted) return answers;
  const project = await answer('--jira-project', jiraProject, 'Jira project key', projectKey, pasted.project);
  return { ...answers, jira: { url: pasted.url, project } };
}

function isOwnCheckout(): boolean {
  return (
    existsSync('infra/app.ts') &&
    existsSync('package.json') &&
    /"name":\s*"polaris-triage"/.test(readFileSync('package.json', 'utf8'))
  );
}

export async function init(options: InitOptions): Promise<ExitCode> {
  const { config } = options;
  if (existsSync(config))
    throw new UsageError(`${config} exists already. Edit it, or name another file with --config.`);
  const answers = await gather(options);
  // This code is built into dist/cli/, and the schema into dist/.
  const schemaFile = fileURLToPath(new URL('../policy.schema.json', import.meta.url));
  const schema = relative(dirname(config), schemaFile).replaceAll('\\', '/');
  // A folder that has a CDK app keeps it.
  const app = isOwnCheckout() || existsSync('cdk.json') ? {} : appFiles(config);
  const files = Object.entries({ [config]: policyText(answers, schema), ...app }).filter(([file]) => !existsSync(file));
  try {
    mkdirSync(dirname(config), { recursive: true });
    for (const [file, content] of files) writeFileSync(file, content, { flag: 'wx' });
  } catch (error) {
    throw new SetupError(
      `A file could not be written (${messageOf(error)}). Run init in a folder that you can write to.`,
    );
  }
  const written = files.map(([file]) => file);
  const tokens = answers.services.map(({ source }) => tokenOf(source));
  const variables = [...tokens, answers.jira && 'JIRA_EMAIL and JIRA_API_TOKEN'].filter(Boolean).join(', ');
  const commands =
    answers.services.length > 0
      ? '"polaris-triage doctor"'
      : '"polaris-triage import <file> --project <application>/<project>"';
  printResult(options, { written }, [
    oneLine(`Wrote ${written.join(', ')}. The policy is a dry run.`),
    ...(answers.jira ? [oneLine(`Its tickets go to ${answers.jira.project} at ${answers.jira.url}.`)] : []),
    `Next: ${variables && `export ${variables}, then `}run ${commands} and "polaris-triage plan".`,
  ]);
  return 0;
}
