/** Builds `dist/`: one bundle for each function, the command, the construct and the CDK app. */
import { execFileSync } from 'node:child_process';
import { renameSync, rmSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { build, type BuildOptions, type Plugin } from 'esbuild';
import { FUNCTION_NAMES } from '../functions/lib/runtime/aws/topology.ts';
import { bundleFunction } from './bundle-function.ts';
import { policyJsonSchema } from './policy-schema.ts';

const common: BuildOptions = {
  bundle: true,
  platform: 'node',
  format: 'esm',
  // The SDK's ES modules can be tree-shaken. Its CommonJS ones cannot.
  mainFields: ['module', 'main'],
  logLevel: 'warning',
};

/** CommonJS dependencies call `require` for Node's own modules. */
const banner = {
  js: "import { createRequire as __createRequire } from 'node:module'; const require = __createRequire(import.meta.url);",
};

/** fauxqs imports `node:sqlite`, which Node 20 lacks, for a persistence feature that stays off. */
const withoutSqlite: Plugin = {
  name: 'without-sqlite',
  setup(builder) {
    builder.onResolve({ filter: /^node:sqlite$/ }, ({ path }) => ({ path, namespace: 'absent' }));
    builder.onLoad({ filter: /./, namespace: 'absent' }, () => ({
      contents: 'export const DatabaseSync = undefined;',
    }));
  },
};

// The names of the command's parts change with their contents.
rmSync('dist/cli', { recursive: true, force: true });

await Promise.all([
  ...FUNCTION_NAMES.map(bundleFunction),
  build({
    ...common,
    entryPoints: { cli: 'cli/main.ts' },
    outdir: 'dist',
    // Each command then loads only what it uses.
    splitting: true,
    chunkNames: 'cli/[name]-[hash]',
    target: 'node20',
    external: ['dynalite', 'level'],
    plugins: [withoutSqlite],
    banner,
  }),
  build({
    ...common,
    entryPoints: ['infra/index.ts', 'infra/app.ts'],
    outdir: 'dist',
    target: 'node20',
    external: ['aws-cdk-lib', 'constructs', 'cdk-nag'],
    banner,
  }),
]);

writeFileSync('dist/policy.schema.json', JSON.stringify(policyJsonSchema(), undefined, 2));

// The construct's declarations name only each other and CDK's types, so they are all that the package needs.
const tsc = fileURLToPath(new URL('bin/tsc', import.meta.resolve('typescript/package.json')));
const flags = [
  '--ignoreConfig',
  '--declaration',
  '--emitDeclarationOnly',
  '--noCheck',
  '--noResolve',
  '--outDir',
  'dist',
];
execFileSync(process.execPath, [tsc, ...flags, 'infra/polaris-triage.ts', 'infra/props.ts'], { stdio: 'inherit' });
renameSync('dist/polaris-triage.d.ts', 'dist/index.d.ts');
