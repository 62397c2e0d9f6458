/** The users of the directory, by the two ways in which a group names its members. */
import { Filter } from 'ldapts';
import type { DirectorySettings } from '../lib/policy/directory.ts';
import { ServiceError } from '../lib/util/errors.ts';
import type { Directory, DirectoryEntry } from './ldap.ts';

export interface User {
  /** The value of `userAttribute`. */
  name: string | undefined;
  isDisabled: boolean;
}

export interface Users {
  byDn(dn: string): Promise<User | undefined>;
  byLogin(login: string): Promise<User | undefined>;
}

const STATE_ATTRIBUTES = ['userAccountControl', 'accountExpires', 'nsAccountLock', 'pwdAccountLockedTime'];
const ACCOUNT_DISABLED = 2;
/** Active Directory counts in 100 ns from 1601. */
const MS_FROM_1601_TO_1970 = 11_644_473_600_000;
/** OpenLDAP's value for a lock by an administrator. Any other value is a temporary lock after wrong passwords. */
const LOCKED_FOR_GOOD = '000001010000Z';

function valuesOf({ values }: DirectoryEntry, attribute: string): string[] {
  return values.get(attribute.toLowerCase()) ?? [];
}

function isDisabled(entry: DirectoryEntry, now: number): boolean {
  const [control, expires, lock, lockedAt] = STATE_ATTRIBUTES.map((name) => valuesOf(entry, name)[0]);
  return (
    (Number(control) & ACCOUNT_DISABLED) !== 0 ||
    (Number(expires) > 0 && Number(expires) / 10_000 - MS_FROM_1601_TO_1970 < now) ||
    lock?.toLowerCase() === 'true' ||
    lockedAt === LOCKED_FOR_GOOD
  );
}

/** A filter of the policy, narrowed to one value of an attribute. */
export function narrowed(filter: string, attribute: string, value: string): string {
  return `(&${filter.startsWith('(') ? filter : `(${filter})`}(${attribute}=${Filter.escape(value)}))`;
}

/**
 * Lists the users once. A member who is not in the list is looked up separately before counting as gone: a group may spell a
 * DN differently, and the client ends a list at an empty page, which Active Directory can send in the middle.
 */
export async function readUsers(directory: Directory, settings: DirectorySettings, now: number): Promise<Users> {
  const { userBase, userFilter, userAttribute, loginAttribute } = settings;
  const attributes = [userAttribute, loginAttribute, ...STATE_ATTRIBUTES];
  const entries = await directory.search(userBase, userFilter, attributes);
  if (entries.length === 0)
    throw new ServiceError(
      `The directory shows no user under ${userBase}. Check directory.userBase and directory.userFilter, and that directory.bindDn may read them.`,
    );
  // The base DN as the server spells it.
  const base = ((await directory.read(userBase, '(objectClass=*)', ['1.1']))?.dn ?? userBase).toLowerCase();
  const byDn = new Map(entries.map((entry) => [entry.dn.toLowerCase(), entry]));
  const byLogin = new Map(
    entries.flatMap((entry) => valuesOf(entry, loginAttribute).map((login) => [login.toLowerCase(), entry] as const)),
  );
  const userOf = (entry: DirectoryEntry | undefined): User | undefined =>
    entry && { name: valuesOf(entry, userAttribute)[0]?.trim(), isDisabled: isDisabled(entry, now) };
  return {
    async byDn(dn) {
      const listed = byDn.get(dn.toLowerCase());
      if (listed) return userOf(listed);
      const entry = await directory.read(dn, userFilter, attributes);
      return entry?.dn.toLowerCase().endsWith(`,${base}`) ? userOf(entry) : undefined;
    },
    byLogin: async (login) =>
      userOf(
        byLogin.get(login.toLowerCase()) ??
          (await directory.search(userBase, narrowed(userFilter, loginAttribute, login), attributes))[0],
      ),
  };
}
