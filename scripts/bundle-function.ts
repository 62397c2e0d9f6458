/** One function's bundle. Rolldown makes these, since its output is smaller than esbuild's and they have a size limit. */
import { resolve } from 'node:path';
import { build } from 'rolldown';
import type { FunctionName } from '../functions/lib/runtime/aws/topology.ts';

export async function bundleFunction(name: FunctionName): Promise<void> {
  await build({
    input: `functions/${name}/handler.ts`,
    platform: 'node',
    transform: { target: 'node24' },
    // The SDK imports this only for operations that stream events, which none of its three clients here has.
    external: ['@smithy/core/event-streams'],
    resolve: {
      // The SDK's ES modules can be tree-shaken. Its CommonJS ones cannot.
      mainFields: ['module', 'main'],
      alias: { '@aws-sdk/credential-provider-node': resolve('functions/lib/runtime/aws/role-credentials.ts') },
    },
    output: { file: `dist/functions/${name}/index.mjs`, format: 'esm', minify: true, codeSplitting: false },
  });
}
