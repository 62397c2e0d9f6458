/** The files that `init` writes. */
import { type SourceId, titlesWithTriage } from '../functions/lib/model/source-kind.ts';
import { orList } from '../functions/lib/util/text.ts';

export interface Answers {
  /** The sources that have an address. */
  services: { source: SourceId; url: string }[];
  imports: boolean;
  application: string;
  jira?: { url: string; project: string };
}

const quote = JSON.stringify;

export function policyText({ services, imports, application, jira }: Answers, schemaPath: string): string {
  const sources = [
    ...services.map(({ source, url }) => `${source}:\n  url: ${quote(url)}\n`),
    imports && 'imports: true\n',
  ];
  const written = [...titlesWithTriage(services.map(({ source }) => source)), 'Jira'];
  const jiraSection =
    jira &&
    `\njira:\n  url: ${quote(jira.url)}\n  project: ${quote(jira.project)}\n  issueType: Bug\n  # deployment: datacenter\n`;
  return `# yaml-language-server: $schema=${schemaPath}

# Nothing is written to ${orList(written)} until this is false. Read "polaris-triage plan" first.
dryRun: true

${sources.filter(Boolean).join('\n')}${jiraSection ?? ''}
scope: # globs; widen them when you trust the plan
  applications: [${quote(application)}]

limits:
  ticketsPerProjectPerDay: 10
  ticketsPerDay: 50

# Read top to bottom for each finding. None of these dismisses anything.
rules:
  - name: deadlines
    triage: { fixBy: { critical: 7d, high: 30d } }

  - name: new-and-serious
    when: { delta: [new, worsened], severity: [critical, high] }
    triage: { status: to-be-fixed }
${jira ? '    ticket: true\n' : ''}`;
}

export function appFiles(policyFile: string): Record<string, string> {
  const context = { '@aws-cdk/core:validateAgainstDefaultRules': true };
  return {
    'cdk.json': `${JSON.stringify({ app: 'node app.mjs', context }, undefined, 2)}\n`,
    'app.mjs': `import { App, Stack } from 'aws-cdk-lib';
import { PolarisTriage } from 'polaris-triage';

const stack = new Stack(new App(), 'PolarisTriage');
new PolarisTriage(stack, 'Triage', { policyFile: ${quote(policyFile)} });
`,
    '.gitignore': 'node_modules/\ncdk.out/\n.polaris-triage/\n',
  };
}
