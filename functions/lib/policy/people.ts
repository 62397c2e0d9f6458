/** How a policy names people: by id, by e-mail address, or as a group of the directory. */
import * as z from 'zod';
import { unique } from '../util/lists.ts';
import { shortHash } from '../util/text.ts';
import { duration, flag, interval, LOOPBACK, oneOrMore, section, text } from './values.ts';

/** A Cloud account id can hold a colon, but never an @. */
export function isAddress(person: string): boolean {
  return /^[^\s@]+@[^\s@]+$/.test(person);
}

const candidate = z.union([text, section({ group: text })]);
export type Candidate = z.infer<typeof candidate>;

/** A single name is not made into a list, which would change the hash of a policy that has one. */
export const assigneeSchema = z.union([text, section({ group: text }), z.array(candidate).min(1)]);
export type Assignee = z.infer<typeof assigneeSchema>;

export function candidatesOf(assignee: Assignee | undefined): Candidate[] {
  return [assignee ?? []].flat();
}

export const ownerSchema = text.pipe(
  z
    .string()
    .toLowerCase()
    .refine(
      (owner) => isAddress(owner) || z.guid().safeParse(owner).success,
      'must be an e-mail address or a Polaris user id, which is a UUID',
    ),
);

function isLdapUrl(input: string): boolean {
  return /^ldaps?:\/\/[^\s/@?#]+\/?$/.test(input) && URL.canParse(input);
}

const attribute = text.refine((name) => /^[a-z][a-z\d-]*$/i.test(name), 'must be the name of an attribute');

/** The defaults are in `directory.ts`. */
export const directorySchema = section({
  url: text.refine(isLdapUrl, 'must be ldaps://host or ldap://host, with a port at most'),
  startTls: flag.optional(),
  bindDn: text,
  userBase: text,
  groupBase: text,
  userFilter: text.optional(),
  groupFilter: text.optional(),
  userAttribute: attribute.optional(),
  loginAttribute: attribute.optional(),
  groupAttribute: attribute.optional(),
  memberAttributes: oneOrMore(attribute).optional(),
  every: interval.optional(),
  timeout: duration.refine((ms) => ms > 0 && ms <= 60_000, 'must be above 0 and at most 60s').optional(),
}).refine(({ url, startTls }) => startTls !== false || !isLdapUrl(url) || !needsStartTls(url), {
  path: ['startTls'],
  message: 'can be off only on loopback. Remove it, or use ldaps://',
});
export type DirectoryPolicy = z.infer<typeof directorySchema>;

export function needsStartTls(url: string): boolean {
  const { protocol, hostname } = new URL(url);
  return protocol === 'ldap:' && !LOOPBACK.test(hostname);
}

interface Assigning {
  assignee?: Assignee;
}

interface Layers {
  jira?: Assigning;
  routes: Assigning[];
  rules: { enabled: boolean; ticket?: Assigning; triage?: { owner?: string } }[];
}

/** The groups that a policy names, each with the path of the `assignee` that does. */
export function groupUses({ jira, routes, rules }: Layers): { group: string; path: PropertyKey[] }[] {
  const uses = (layer: Assigning | undefined, ...path: PropertyKey[]): ReturnType<typeof groupUses> =>
    candidatesOf(layer?.assignee).flatMap((one) =>
      typeof one === 'string' ? [] : [{ ...one, path: [...path, 'assignee'] }],
    );
  return [
    ...uses(jira, 'jira'),
    ...routes.flatMap((route, index) => uses(route, 'routes', index)),
    ...rules.flatMap(({ enabled, ticket }, index) => (enabled ? uses(ticket, 'rules', index, 'ticket') : [])),
  ];
}

export function groupsIn(policy: Layers): string[] {
  return unique(groupUses(policy).map(({ group }) => group));
}

export function ownerAddresses({ rules }: Layers): string[] {
  return unique(rules.flatMap(({ enabled, triage }) => (enabled && triage?.owner) || []).filter(isAddress));
}

/** A single id or user name needs no look-up: there is no other candidate, and Jira's response shows whether it is valid. */
export function needsLookUp(assignee: Assignee | undefined): boolean {
  return typeof assignee === 'string' ? isAddress(assignee) : assignee !== undefined;
}

export function looksUpAssignees({ jira, routes, rules }: Layers): boolean {
  return [jira, ...routes, ...rules.map(({ ticket }) => ticket)].some((layer) => needsLookUp(layer?.assignee));
}

/**
 * A group's members in the order in which they are offered one ticket. Each has a hash with the ticket, and the lowest
 * comes first (rendezvous hashing), so a member who joins or leaves changes no pick but their own.
 */
export function inPickOrder(members: readonly string[], ticket: string): string[] {
  return members
    .map((member) => ({ member, hash: shortHash([ticket, member.toLowerCase()], 16) }))
    .toSorted((a, b) => (a.hash < b.hash ? -1 : 1))
    .map(({ member }) => member);
}
