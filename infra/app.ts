import { App, Stack, Validations } from 'aws-cdk-lib';
import { AwsSolutionsChecks } from 'cdk-nag';
import * as z from 'zod';
import { PolicyError } from '../functions/lib/policy/load.ts';
import { PolarisTriage } from './polaris-triage.ts';

const app = new App({ autoSynth: false });
const setting = (key: string): string | undefined => z.string().optional().parse(app.node.tryGetContext(key));

try {
  const stack = new Stack(app, setting('stackName') ?? 'PolarisTriage', {
    description: 'Triages Black Duck Polaris findings and opens Jira tickets',
  });
  new PolarisTriage(stack, 'Triage', { policyFile: setting('policy') });
  Validations.of(app).addPlugins(new AwsSolutionsChecks(app));
  app.synth();
} catch (error) {
  if (!(error instanceof PolicyError)) throw error;
  process.stderr.write(`${error.message}\n`);
  process.exitCode = 2;
}
