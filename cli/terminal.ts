import { createInterface } from 'node:readline/promises';
import { styleText } from 'node:util';
import yoctoSpinner from 'yocto-spinner';
import type { Emit } from '../functions/lib/model/events.ts';
import { oneLine, plural } from '../functions/lib/util/text.ts';
import { formatDuration, MINUTE_MS } from '../functions/lib/util/time.ts';
import { UsageError } from './commands/options.ts';

type Style = 'bold' | 'dim' | 'red' | 'yellow' | 'green';

/** One line that is safe on a terminal, whatever a finding or a service put in it. */
export function styled(style: Style, text: string, stream: NodeJS.WriteStream = process.stdout): string {
  const coloured = stream.isTTY && !process.env.NO_COLOR && process.env.TERM !== 'dumb';
  return coloured ? styleText(style, oneLine(text), { validateStream: false }) : oneLine(text);
}

export function print(lines: string[]): void {
  process.stdout.write(`${lines.join('\n')}\n`);
}

/** JSON.stringify leaves the C1 controls and direction overrides raw. */
export function jsonText(value: unknown, indent = 2): string {
  const escape = (char: string): string => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`;
  return JSON.stringify(value, undefined, indent).replace(/[\u007F-\u009F\u202A-\u202E\u2066-\u2069]/g, escape);
}

export function printJson(value: unknown, indent = 2): void {
  print([jsonText(value, indent)]);
}

export function printResult({ json }: { json?: boolean }, result: unknown, lines: string[]): void {
  print(json ? [jsonText(result)] : lines);
}

export function printError(message: string): void {
  const lines = message.split('\n').map((line) => styled('red', line, process.stderr));
  process.stderr.write(`${lines.join('\n')}\n`);
}

/** On standard error, so that the notice does not get into JSON or a file. */
export function printNotice(message: string): void {
  process.stderr.write(`${styled('yellow', message, process.stderr)}\n`);
}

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

/** Ends the process at Ctrl-C as the shell expects, and says what that means for the work. */
export function stopAtInterrupt(): void {
  process.once('SIGINT', () => {
    printNotice('Stopped. It is safe to run the command again: nothing is lost, and nothing is done twice.');
    process.removeAllListeners('SIGINT').kill(process.pid, 'SIGINT');
  });
}

const PLAIN_INTERVAL_MS = 5000;

/** Shows progress on standard error: a spinner on a terminal, and otherwise a line now and then. */
export async function withProgress<T>(work: (emit: Emit) => Promise<T>): Promise<T> {
  const spinner = process.stderr.isTTY ? yoctoSpinner({ text: 'Looking for projects' }).start() : undefined;
  const counts = { projects: 0, read: 0, changes: 0, tickets: 0 };
  let printedAt = Date.now();
  const show = (text: string, isUrgent: boolean): void => {
    if (spinner) spinner.text = text;
    else if (isUrgent || Date.now() - printedAt >= PLAIN_INTERVAL_MS) {
      printedAt = Date.now();
      process.stderr.write(`${text}\n`);
    }
  };
  // The spinner must give the cursor back before Ctrl-C ends the process.
  const stop = (): void => void spinner?.stop();
  process.prependListener('SIGINT', stop);
  try {
    return await work((event) => {
      if (event.type === 'polled') counts.projects += event.projects;
      if (event.type === 'evaluated') counts.read++;
      if (event.type === 'triaged') counts.changes += event.findings.length;
      if (event.type === 'ticket-opened') counts.tickets++;
      const text = `${counts.read} of ${plural(counts.projects, 'project')} read, ${plural(counts.changes, 'change')}, ${plural(counts.tickets, 'ticket')}`;
      if (event.type === 'polled') show(`Reading ${plural(event.projects, 'project')}`, true);
      else if (event.type === 'deferred' && event.waitMs < MINUTE_MS)
        show(`${text}. Trying again in ${formatDuration(event.waitMs)}: ${oneLine(event.message)}`, true);
      else show(text, false);
    });
  } finally {
    process.off('SIGINT', stop);
    stop();
  }
}
