/** The connection to the directory. Only this folder may import the LDAP client. */
import { isIP } from 'node:net';
import { Client, InvalidCredentialsError, NoSuchObjectError, ResultCodeError, type Entry } from 'ldapts';
import type { DirectorySettings } from '../lib/policy/directory.ts';
import { CredentialsError, messageOf, ServiceError } from '../lib/util/errors.ts';
import type { Secrets } from '../lib/util/secrets.ts';
import { oneLine, truncate } from '../lib/util/text.ts';

export interface DirectoryEntry {
  dn: string;
  /** By attribute in lower case, with any option such as `;range=0-1499`. An attribute without values is left out. */
  values: Map<string, string[]>;
}

/** Filters are text, as in RFC 4515. Each call returns a complete result or throws. */
export interface Directory {
  /** The entries under a base that pass a filter. */
  search(base: string, filter: string, attributes: string[]): Promise<DirectoryEntry[]>;
  /** One entry, if this server has it and it passes the filter. */
  read(dn: string, filter: string, attributes: string[]): Promise<DirectoryEntry | undefined>;
}

/** Below the size limits that servers come with. */
const PAGE_SIZE = 200;
const REFERRAL = 10;
/** The result codes for a time limit, a size limit and an administrative limit. */
const LIMITS = [3, 4, 11];

function entryOf({ dn, ...attributes }: Entry): DirectoryEntry {
  const lists = Object.entries(attributes).map(
    ([name, value]) => [name.toLowerCase(), [value].flat().map(String)] as const,
  );
  return { dn, values: new Map(lists.filter(([, values]) => values.length > 0)) };
}

function hintFor(error: unknown): string {
  if (error instanceof ResultCodeError && LIMITS.includes(error.code))
    return 'It cut the answer off. Lift its limit on paged searches for directory.bindDn (in OpenLDAP, size.prtotal), or narrow directory.userBase.';
  if (error instanceof NoSuchObjectError)
    return 'Check directory.userBase and directory.groupBase, and that directory.bindDn may read them.';
  return /certificate/i.test(messageOf(error))
    ? 'Use the name on its certificate. To trust a private authority, set caCertificatesFile on AWS and NODE_EXTRA_CA_CERTS elsewhere.'
    : 'Check directory.url and the filters, and that the server can be reached from here.';
}

/** The client's own timeout does not cover this handshake. */
async function upgrade(client: Client, tls: { host: string; servername?: string }, timeoutMs: number): Promise<void> {
  let timer: NodeJS.Timeout | undefined;
  const late = new Promise<never>((_, reject) => {
    timer = setTimeout(() => reject(new Error('StartTLS timed out')), timeoutMs);
  });
  await Promise.race([client.startTLS(tls), late]).finally(() => clearTimeout(timer));
}

async function readPassword(secrets: Secrets): Promise<string> {
  // Not trimmed or checked like a token: a password may end in a space, or hold any letter.
  const password = await secrets.read('LDAP_PASSWORD');
  // A server takes an empty password as an anonymous bind, which sees less and does not say so.
  if (!password?.trim()) throw new CredentialsError(`LDAP_PASSWORD is not set. ${secrets.howToSet('LDAP_PASSWORD')}`);
  return password;
}

/** Signs in, runs `work` and disconnects. `checkTime` is called before each request. */
export async function withDirectory<T>(
  { url, startTls, bindDn, timeout }: DirectorySettings,
  { secrets, checkTime }: { secrets: Secrets; checkTime: () => void },
  work: (directory: Directory) => Promise<T>,
): Promise<T> {
  const password = await readPassword(secrets);
  const host = new URL(url).hostname.replace(/^\[|\]$/g, '');
  const tls = { host, ...(!isIP(host) && { servername: host }) };
  const tlsOptions = url.startsWith('ldaps:') ? tls : undefined;
  const client = new Client({ url, timeout, connectTimeout: timeout, tlsOptions });

  function fail(what: string, error: unknown): never {
    if (error instanceof InvalidCredentialsError) {
      secrets.forget();
      throw new CredentialsError(`${url} rejected LDAP_PASSWORD for ${bindDn}. ${secrets.howToSet('LDAP_PASSWORD')}`);
    }
    const cause = error instanceof ResultCodeError ? `${error.name}: ${error.message}` : messageOf(error);
    throw new ServiceError(`${what} at ${url} failed (${truncate(oneLine(cause), 300)}). ${hintFor(error)}`, {
      cause: error,
    });
  }

  async function ask(base: string, scope: 'sub' | 'base', filter: string, attributes: string[]): Promise<Entry[]> {
    checkTime();
    try {
      // The client would connect again by itself, without StartTLS and without signing in.
      if (!client.isBound) throw new Error('the connection was closed');
      const paged = scope === 'sub' && { pageSize: PAGE_SIZE };
      // No `sizeLimit`: with one, the client mistakes a truncated result for a complete one.
      return (await client.search(base, { scope, filter, attributes, paged, timeLimit: 0 })).searchEntries;
    } catch (error) {
      const isElsewhere =
        error instanceof NoSuchObjectError || (error instanceof ResultCodeError && error.code === REFERRAL);
      return scope === 'base' && isElsewhere ? [] : fail(`A search of ${oneLine(base)}`, error);
    }
  }

  try {
    if (startTls) await upgrade(client, tls, timeout).catch((error: unknown) => fail('StartTLS', error));
    await client.bind(bindDn, password).catch((error: unknown) => fail('Signing in', error));
    return await work({
      search: async (base, ...what) => (await ask(base, 'sub', ...what)).map(entryOf),
      read: async (dn, ...what) => (await ask(dn, 'base', ...what)).map(entryOf)[0],
    });
  } finally {
    // The client closes the socket either way, and a failed unbind must not hide the result.
    await Promise.allSettled([client.unbind()]);
  }
}
