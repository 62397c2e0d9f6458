/** Runs one bundle in a process of its own, as Lambda does, and reports its peak memory with each answer. */
import * as z from 'zod';

const [bundle = '', timeoutSeconds = ''] = process.argv.slice(2);
type Handler = (event: unknown, context: object) => Promise<unknown>;
const { handler } = z
  .object({ handler: z.custom<Handler>((value) => typeof value === 'function') })
  .parse(await import(bundle));

async function invoke(event: unknown): Promise<void> {
  const deadline = Date.now() + Number(timeoutSeconds) * 1000;
  const outcome = await handler(event, { getRemainingTimeInMillis: () => deadline - Date.now() }).then(
    (result) => ({ result }),
    (error: unknown) => ({ error: String(error) }),
  );
  process.send?.({ ...outcome, peakMb: process.resourceUsage().maxRSS / 1024 });
}

process.on('message', (event) => void invoke(event));
