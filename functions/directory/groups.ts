/** Reads who is in a group, through any groups within it. */

import { Filter } from 'ldapts';
import type { DirectorySettings } from '../lib/policy/directory.ts';
import { ServiceError } from '../lib/util/errors.ts';
import { unique } from '../lib/util/lists.ts';
import { plural } from '../lib/util/text.ts';
import type { Directory, DirectoryEntry } from './ldap.ts';

interface User {
  /** The value of `userAttribute`. */
  name: string | undefined;
  isDisabled: boolean;
}

interface Users {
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
function narrowed(filter: string, attribute: string, value: string): string {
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

/** A group's active members, or why the directory's response is of no use. */
export type Reading = { members: string[] } | { failure: string };

/** A ledger item holds 400 KB. */
const MAX_BYTES = 300_000;

/** Active Directory gives a long attribute in parts, such as `member;range=0-1499`. The last ends in `*`. */
async function allValues(directory: Directory, group: DirectoryEntry, attribute: string): Promise<string[]> {
  const prefix = `${attribute.toLowerCase()};range=`;
  const partOf = (entry: DirectoryEntry | undefined): [string, string[]] | undefined =>
    [...(entry?.values ?? [])].find(([name]) => name.startsWith(prefix));
  let part = partOf(group);
  if (!part) return valuesOf(group, attribute);
  let values: string[] = [];
  const goesOn = (name: string): boolean => name.startsWith(`${prefix}${values.length}-`);
  while (part && goesOn(part[0])) {
    values = [...values, ...part[1]];
    if (part[0].endsWith('-*')) return values;
    part = partOf(await directory.read(group.dn, '(objectClass=*)', [`${attribute};range=${values.length}-*`]));
  }
  throw new ServiceError(`The directory's list of the members of ${group.dn} broke off after ${values.length}.`);
}

async function usersIn(
  directory: Directory,
  { groupFilter, memberAttributes }: DirectorySettings,
  users: Users,
  top: DirectoryEntry,
): Promise<User[]> {
  const found: User[] = [];
  // Groups may hold each other, so each member is followed once.
  const seen = new Set([top.dn.toLowerCase()]);
  const groups = [top];
  for (const group of groups) {
    for (const attribute of memberAttributes) {
      for (const value of await allValues(directory, group, attribute)) {
        // A `uniqueMember` may end in a serial number.
        const member = value.replace(/#'[01]*'B$/, '');
        if (!member || seen.has(member.toLowerCase())) continue;
        seen.add(member.toLowerCase());
        const isDn = member.includes('=');
        const user = await (isDn ? users.byDn(member) : users.byLogin(member));
        const nested = !user && isDn ? await directory.read(member, groupFilter, memberAttributes) : undefined;
        if (user) found.push(user);
        if (nested) groups.push(nested);
      }
    }
  }
  return found;
}

export async function readGroup(
  directory: Directory,
  settings: DirectorySettings,
  users: Users,
  name: string,
): Promise<Reading> {
  const { groupBase, groupFilter, groupAttribute, memberAttributes, userAttribute } = settings;
  const matches = await directory.search(groupBase, narrowed(groupFilter, groupAttribute, name), memberAttributes);
  const [group] = matches;
  if (!group || matches.length > 1)
    return {
      failure: `The directory has ${group ? plural(matches.length, 'group') : 'no group'} of this name under ${groupBase}. Check the name, directory.groupBase and directory.groupFilter.`,
    };
  const all = await usersIn(directory, settings, users, group);
  const members = unique(all.flatMap((user) => (!user.isDisabled && user.name) || [])).toSorted();
  // An empty group may be one that the account can no longer read. Members who are all disabled leave no such doubt.
  const areAllDisabled = all.length > 0 && all.every((user) => user.isDisabled);
  if (members.length === 0 && !areAllDisabled)
    return {
      failure: `The directory shows no active member with the attribute "${userAttribute}". Check the group, directory.userBase and directory.userAttribute.`,
    };
  if (Buffer.byteLength(JSON.stringify(members)) > MAX_BYTES)
    return { failure: `Its ${plural(members.length, 'member')} are too many to keep. Name a smaller group.` };
  return { members };
}
