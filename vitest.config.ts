import { availableParallelism } from 'node:os';
import { defineConfig } from 'vitest/config';
import { mutation } from './test/model/mutations.ts';

const { MODEL_MUTATION } = process.env;

export default defineConfig({
  plugins: MODEL_MUTATION ? [mutation(MODEL_MUTATION)] : [],
  test: {
    include: ['test/**/*.test.ts'],
    expect: { requireAssertions: true },
    testTimeout: 120_000,
    hookTimeout: 90_000,
    // No test changes a module's state, and importing the SDK and the CDK once saves most of the run.
    isolate: false,
    // Tests wait for child processes and backoffs, so one worker more than there are cores keeps them all busy.
    maxWorkers: Math.min(availableParallelism() + 1, 8),
    // Node.js loads the modules itself, because Vite's wrappers slow every call between them. A mutation needs Vite.
    experimental: { viteModuleRunner: Boolean(MODEL_MUTATION), nodeLoader: false },
    // Most objects live for one request, so a larger young generation saves garbage collections.
    // The workers keep every core busy, so the collector gains nothing from threads, and code is not compiled twice.
    execArgv: ['--max-semi-space-size=64', '--single-threaded-gc', '--no-flush-bytecode'],
    env: {
      AWS_ACCESS_KEY_ID: 'test',
      AWS_SECRET_ACCESS_KEY: 'test',
      AWS_ENDPOINT_URL: 'http://127.0.0.1:9',
      AWS_EC2_METADATA_DISABLED: 'true',
      CDK_DISABLE_CLI_TELEMETRY: 'true',
    },
  },
});
