import { addressOf } from '../../functions/digest/post.ts';
import type { Channel } from '../../functions/lib/policy/digest.ts';
import type { Secrets } from '../../functions/lib/util/secrets.ts';
import { type Check, ok } from './check.ts';

export async function* checkChannel(secrets: Secrets, channel: Channel): AsyncGenerator<Check> {
  const { host } = await addressOf(secrets, channel);
  yield ok(
    `${channel.secret} is an address at ${host}. Whether it takes a digest cannot be checked without posting one.`,
  );
}
