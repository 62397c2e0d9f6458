#!/usr/bin/env node
import { CommanderError } from 'commander';
import { PolicyError } from '../functions/lib/policy/yaml-file.ts';
import { SarifError } from '../functions/lib/sources/sarif/parse.ts';
import { messageOf, RetryLater, ServiceError, SetupError } from '../functions/lib/util/errors.ts';
import { type ExitCode, UsageError } from './commands/options.ts';
import { printError } from './terminal.ts';
import { createProgram } from './program.ts';

function fail(error: unknown): ExitCode {
  if (error instanceof CommanderError) return error.exitCode === 0 ? 0 : 2;
  const isUsage = error instanceof PolicyError || error instanceof UsageError || error instanceof SarifError;
  const isExpected =
    isUsage || error instanceof SetupError || error instanceof ServiceError || error instanceof RetryLater;
  printError(!isExpected && error instanceof Error && error.stack ? error.stack : messageOf(error));
  return isUsage ? 2 : 1;
}

// The SDK's notice about Node 20 concerns its later versions, and this one is bundled.
process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED = 'true';

// A reader such as `head` may close the pipe early.
process.stdout.on('error', (error: NodeJS.ErrnoException) => {
  if (error.code !== 'EPIPE') throw error;
});

try {
  await createProgram().parseAsync();
} catch (error) {
  process.exitCode = fail(error);
}
