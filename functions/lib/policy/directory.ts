import { HOUR_MS, MINUTE_MS, SECOND_MS } from '../util/time.ts';
import { groupsIn, needsStartTls, type DirectoryPolicy } from './people.ts';
import type { Policy } from './schema.ts';

export interface DirectorySettings extends Required<DirectoryPolicy> {
  groups: string[];
  /** How often to look whether a sync is due, which is also how soon a failed one is tried again. */
  lookEvery: number;
}

/** These fit OpenLDAP and Active Directory alike. */
const DEFAULTS = {
  userFilter: '(objectClass=person)',
  groupFilter:
    '(|(objectClass=group)(objectClass=groupOfNames)(objectClass=groupOfUniqueNames)(objectClass=posixGroup))',
  userAttribute: 'mail',
  loginAttribute: 'uid',
  groupAttribute: 'cn',
  memberAttributes: ['member', 'uniqueMember', 'memberUid'],
  every: HOUR_MS,
  timeout: 30 * SECOND_MS,
};

/** Undefined unless the policy has a directory and names a group. */
export function directorySettings(policy: Policy): DirectorySettings | undefined {
  const { directory } = policy;
  const groups = groupsIn(policy);
  if (!directory || groups.length === 0) return undefined;
  const { url, startTls = needsStartTls(url), every = DEFAULTS.every } = directory;
  return {
    ...DEFAULTS,
    ...directory,
    startTls: startTls && url.startsWith('ldap:'),
    groups,
    lookEvery: Math.min(every, 15 * MINUTE_MS),
  };
}
