import { copyFileSync, existsSync, mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { Stage } from 'aws-cdk-lib';
import { Code } from 'aws-cdk-lib/aws-lambda';
import type { Construct } from 'constructs';
import type { FunctionName } from '../functions/lib/runtime/aws/topology.ts';

/** The same place from `infra/` and from `dist/`, in a checkout or an installed package. */
export const PACKAGED_BUNDLES = fileURLToPath(new URL('../dist/functions', import.meta.url));

/** A function's prebuilt bundle with some files beside it, by name. Synthesis thus needs no bundler and no Docker. */
export function functionCode(
  scope: Construct,
  name: FunctionName,
  bundles: string,
  files: Record<string, string>,
): Code {
  const bundle = join(bundles, name, 'index.mjs');
  if (!existsSync(bundle)) throw new Error(`The bundle ${bundle} does not exist. Run "npm run build".`);
  const directory = join(Stage.of(scope)?.outdir ?? 'cdk.out', '.polaris-triage', scope.node.addr, name);
  rmSync(directory, { recursive: true, force: true });
  mkdirSync(directory, { recursive: true });
  copyFileSync(bundle, join(directory, 'index.mjs'));
  for (const [file, content] of Object.entries(files)) writeFileSync(join(directory, file), content);
  return Code.fromAsset(directory);
}
