/** Reads who is in a group, through any groups within it. */
import type { DirectorySettings } from '../lib/policy/directory.ts';
import { ServiceError } from '../lib/util/errors.ts';
import { unique } from '../lib/util/lists.ts';
import { plural } from '../lib/util/text.ts';
import type { Directory, DirectoryEntry } from './ldap.ts';
import { narrowed, type User, type Users } from './users.ts';

/** A group's active members, or why the directory's answer is of no use. */
export type Reading = { members: string[] } | { failure: string };

/** A ledger item holds 400 KB. */
const MAX_BYTES = 300_000;

/** Active Directory gives a long attribute in parts, such as `member;range=0-1499`. The last ends in `*`. */
async function allValues(directory: Directory, group: DirectoryEntry, attribute: string): Promise<string[]> {
  const prefix = `${attribute.toLowerCase()};range=`;
  const partOf = (entry: DirectoryEntry | undefined): [string, string[]] | undefined =>
    [...(entry?.values ?? [])].find(([name]) => name.startsWith(prefix));
  let part = partOf(group);
  if (!part) return group.values.get(attribute.toLowerCase()) ?? [];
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
  const areAllDisabled = all.length > 0 && all.every(({ isDisabled }) => isDisabled);
  if (members.length === 0 && !areAllDisabled)
    return {
      failure: `The directory shows no active member with the attribute "${userAttribute}". Check the group, directory.userBase and directory.userAttribute.`,
    };
  if (Buffer.byteLength(JSON.stringify(members)) > MAX_BYTES)
    return { failure: `Its ${plural(members.length, 'member')} are too many to keep. Name a smaller group.` };
  return { members };
}
