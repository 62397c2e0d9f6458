import { availableParallelism } from 'node:os';
import { defineConfig } from 'vitest/config';
import { mutation } from './test/model/mutations.ts';

export default defineConfig({
  plugins: process.env.MODEL_MUTATION ? [mutation(process.env.MODEL_MUTATION)] : [],
  test: {
    include: ['test/**/*.test.ts'],
    expect: { requireAssertions: true },
    testTimeout: 120_000,
    hookTimeout: 90_000,
    // No test changes a module's state, and importing the SDK and the CDK once saves most of the run.
    isolate: false,
    // Tests wait for child processes and backoffs, so one worker more than there are cores keeps them all busy.
    maxWorkers: Math.min(availableParallelism() + 1, 8),
    // Node loads the built app itself, as it does for the CDK's command.
    server: { deps: { external: [/\/dist\/app\.js/] } },
    env: {
      AWS_ACCESS_KEY_ID: 'test',
      AWS_SECRET_ACCESS_KEY: 'test',
      AWS_ENDPOINT_URL: 'http://127.0.0.1:9',
      AWS_EC2_METADATA_DISABLED: 'true',
      CDK_DISABLE_CLI_TELEMETRY: 'true',
    },
  },
});
