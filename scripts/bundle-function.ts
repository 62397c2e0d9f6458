/** One function's bundle. Rolldown makes these, since its output is smaller than esbuild's and they have a size limit. */
import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { build, type Plugin } from 'rolldown';
import * as z from 'zod';
import type { FunctionName } from '../functions/lib/runtime/aws/topology.ts';

/** A module whose exports throw. Importing any other name from it fails the build. */
function leftOut(what: string, names: string[]): string {
  return `function leftOut() { throw new Error(${JSON.stringify(`This function is built without ${what}.`)}); }
    export { ${names.map((name) => `leftOut as ${name}`).join(', ')} };`;
}

/** Every zod schema has a method that writes it as JSON Schema, so no bundler can drop that code. Only the build calls it. */
const withoutJsonSchema: Plugin = {
  name: 'without-json-schema',
  load: {
    filter: { id: /\/zod\/v4\/core\/(?:to-json-schema|json-schema-processors)\.js$/ },
    async handler(id) {
      const names = Object.keys(z.looseObject({}).parse(await import(pathToFileURL(id).href)));
      return leftOut("zod's JSON Schema support", names);
    },
  },
};

/** What is behind each source's `recordScans`, by file. Only evaluate calls that, and no other role may write its snapshots. */
const RECORDERS = new Map([
  [resolve('functions/lib/sources/coverity/record.ts'), 'recordRuns'],
  [resolve('functions/lib/sources/squore/record.ts'), 'recordAnalysis'],
]);

const withoutRecorders: Plugin = {
  name: 'without-recorders',
  load(id) {
    const name = RECORDERS.get(id);
    return name && leftOut('the code that records scans', [name]);
  },
};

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
    plugins: [withoutJsonSchema, name !== 'evaluate' && withoutRecorders],
    output: { file: `dist/functions/${name}/index.mjs`, format: 'esm', minify: true, codeSplitting: false },
  });
}
