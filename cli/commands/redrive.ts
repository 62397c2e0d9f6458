import { plural } from '../../functions/lib/util/text.ts';
import { print, printJson } from '../terminal.ts';
import { withStack } from '../stack.ts';
import type { CommonOptions, ExitCode } from './options.ts';

export async function redrive({ stack, json }: CommonOptions): Promise<ExitCode> {
  const moved = stack ? await withStack(stack, (deployed) => deployed.redrive()) : [];
  const none = stack
    ? 'There are no dead letters to move.'
    : 'Local queues end with each run, and "run" takes up whatever is left. For a deployed stack, add --stack.';
  if (json) printJson({ moved });
  else
    print(
      moved.length > 0
        ? moved.map(({ queue, deadLetters }) => `Moving ${plural(deadLetters, 'message')} back to the ${queue} queue.`)
        : [none],
    );
  return 0;
}
