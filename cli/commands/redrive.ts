import { plural } from '../../functions/lib/util/text.ts';
import { withStack } from '../stack.ts';
import { printResult } from '../terminal.ts';
import type { CommonOptions, ExitCode } from './options.ts';

export async function redrive(options: CommonOptions): Promise<ExitCode> {
  const { stack } = options;
  const moved = stack ? await withStack(stack, (deployed) => deployed.redrive()) : [];
  const none = stack
    ? 'There are no dead letters to move.'
    : 'Local queues end with each run, and "run" takes up whatever is left. For a deployed stack, add --stack.';
  const lines = moved.map((one) => `Moving ${plural(one.deadLetters, 'message')} back to the ${one.queue} queue.`);
  printResult(options, { moved }, lines.length > 0 ? lines : [none]);
  return 0;
}
