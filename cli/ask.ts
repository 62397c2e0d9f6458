import { createInterface } from 'node:readline/promises';
import { UsageError } from './commands/options.ts';

/** Asks on the terminal. In a script there is nobody to ask, and the answer is undefined. */
export async function ask(question: string): Promise<string | undefined> {
  if (!process.stdin.isTTY) return undefined;
  const terminal = createInterface({ input: process.stdin, output: process.stderr });
  try {
    return (await terminal.question(`${question} `)).trim();
  } catch (error) {
    if (error instanceof Error && error.name === 'AbortError') throw new UsageError('Cancelled. Nothing was changed.');
    throw error;
  } finally {
    terminal.close();
  }
}
