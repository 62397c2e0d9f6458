import type { Invocation } from '../functions/lib/runtime/job.ts';
import { checkFeeds, reportFeeds } from '../functions/poll/feeds.ts';

/** Downloads the feeds that a pass would download now. The invocation must be from `readOnlyInvocation`. */
export async function readFeeds({ runtime }: Invocation): Promise<void> {
  // Memory needs no pause between writes.
  const checks = await checkFeeds({ ...runtime, sleep: () => Promise.resolve() }, 'due');
  reportFeeds(runtime, checks);
}
