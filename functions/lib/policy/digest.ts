import * as z from 'zod';
import { type DigestSecretName, isDigestSecret } from '../util/secrets.ts';
import { oneOrMore, readBooleanWord, section, text, word } from './values.ts';

/** In the order of `Date.getDay`. */
export const DAYS = ['sunday', 'monday', 'tuesday', 'wednesday', 'thursday', 'friday', 'saturday'] as const;

/** The complaint does not quote the value, which may be the address itself. */
const secretName = text.transform((input, context): DigestSecretName => {
  if (isDigestSecret(input)) return input;
  const message =
    "must name the secret that holds the webhook's address, in capitals and starting with DIGEST_, such as DIGEST_SECURITY. The address itself stays out of the policy";
  context.addIssue({ code: 'custom', message });
  return z.NEVER;
});

const timeOfDay = text.transform((input, context) => {
  const [, hour, minute] = /^([01]?\d|2[0-3]):([0-5]\d)$/.exec(input) ?? [];
  if (hour) return { hour: Number(hour), minute: Number(minute) };
  context.addIssue({ code: 'custom', message: `must be a time of day from 00:00 to 23:59, not "${input}"` });
  return z.NEVER;
});

const addresses = { slack: secretName.optional(), teams: secretName.optional() };

/** A route's digest. `false` is one that goes nowhere. */
export const routeDigestSchema = z.preprocess(
  (input) => (readBooleanWord(input) === false ? {} : input),
  section(addresses).meta({ orElse: 'boolean' }),
);
type Addresses = z.infer<typeof routeDigestSchema>;

export const digestSchema = section({
  ...addresses,
  every: oneOrMore(word(['day', 'weekday', ...DAYS])).default(['monday']),
  at: timeOfDay.prefault('09:00'),
});
export type DigestPolicy = z.infer<typeof digestSchema>;

export interface Channel {
  service: 'slack' | 'teams';
  secret: DigestSecretName;
}

/** Names a channel in the ledger too, so it must never change. */
export function channelKey({ service, secret }: Channel): string {
  return `${service} ${secret}`;
}

export function channelsOf(digest: Addresses): Channel[] {
  return (['slack', 'teams'] as const).flatMap((service) =>
    digest[service] ? [{ service, secret: digest[service] }] : [],
  );
}

/** Every channel that a policy names, once. */
export function allChannels({ digest, routes }: { digest: Addresses; routes: { digest?: Addresses }[] }): Channel[] {
  const named = [digest, ...routes.map((route) => route.digest ?? {})].flatMap(channelsOf);
  return [...new Map(named.map((channel) => [channelKey(channel), channel])).values()];
}
