import { copyFileSync, existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { Stage } from 'aws-cdk-lib';
import { Code } from 'aws-cdk-lib/aws-lambda';
import type { Construct } from 'constructs';
import { POLICY_ASSET } from '../functions/lib/lambda/environment.ts';
import type { FunctionName } from '../functions/lib/topology.ts';

/** The same place from `infra/` and from `dist/`, in a checkout or an installed package. */
export const PACKAGED_BUNDLES = fileURLToPath(new URL('../dist/functions', import.meta.url));

/** A function's prebuilt bundle with the policy beside it. Synthesis thus needs no bundler and no Docker. */
export function functionCode(scope: Construct, name: FunctionName, bundles: string, policySource: unknown): Code {
  const bundle = join(bundles, name, 'index.mjs');
  if (!existsSync(bundle)) throw new Error(`The bundle ${bundle} does not exist. Run "npm run build".`);
  const directory = join(Stage.of(scope)?.outdir ?? 'cdk.out', '.polaris-triage', scope.node.addr, name);
  mkdirSync(directory, { recursive: true });
  copyFileSync(bundle, join(directory, 'index.mjs'));
  writeFileSync(join(directory, POLICY_ASSET), JSON.stringify(policySource));
  return Code.fromAsset(directory);
}
