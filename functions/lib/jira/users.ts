import * as z from 'zod';
import { isAddress } from '../policy/people.ts';
import { hasStatus } from '../util/errors.ts';
import { sameText } from '../util/text.ts';
import { type Jira, proveSignedIn } from './api.ts';

const optional = z.string().nullish();
const usersSchema = z.array(
  z.object({
    accountId: optional,
    accountType: optional,
    name: optional,
    emailAddress: optional,
    active: z.boolean().optional(),
  }),
);
type User = z.infer<typeof usersSchema>[number];

/** The most that Data Center gives. Both searches also list those who only begin alike. */
const MAX_RESULTS = 100;

async function search(jira: Jira, query: Record<string, string>): Promise<User[]> {
  const users = await jira.http({
    path: `${jira.api}/user/${query.project ? 'assignable/' : ''}search`,
    query: { ...query, maxResults: MAX_RESULTS },
    schema: usersSchema,
  });
  return users.filter(({ active }) => active !== false);
}

/** The one user who has this address. Cloud may hide it, and then a person who is the search's only result counts. */
function holderOf(address: string, users: User[]): User | undefined {
  const exact = users.filter(({ emailAddress }) => sameText(emailAddress ?? '', address));
  const [only, other] = exact.length > 0 ? exact : users;
  return !other && (exact.length > 0 || (only?.accountType === 'atlassian' && !only.emailAddress)) ? only : undefined;
}

async function findOnCloud(jira: Jira, project: string, person: string): Promise<User | undefined> {
  let accountId: User['accountId'] = person;
  if (isAddress(person)) {
    const users = await search(jira, { query: person });
    // Without "Browse users and groups" that list is empty. The project's needs only "Assign issues", but can miss users.
    if (users.length === 0) return holderOf(person, await search(jira, { project, query: person }));
    accountId = holderOf(person, users)?.accountId;
  }
  if (!accountId) return undefined;
  try {
    return (await search(jira, { project, accountId })).find((user) => user.accountId === accountId);
  } catch (error) {
    if (!hasStatus(error, 400, 404)) throw error;
    // Cloud gives these statuses for an unknown account id. If the project is unknown instead, this search throws too.
    await search(jira, { project, query: accountId });
    return undefined;
  }
}

async function findOnDataCenter(jira: Jira, project: string, person: string): Promise<User | undefined> {
  const named = (users: User[], wanted: string): User | undefined =>
    users.find(({ name }) => sameText(name ?? '', wanted));
  const assignable = async (username: string): Promise<User | undefined> =>
    named(await search(jira, { project, username }), username);
  const ofThatName = await assignable(person);
  if (ofThatName || !isAddress(person)) return ofThatName;
  const users = await search(jira, { username: person });
  const name = named(users, person) ? undefined : holderOf(person, users)?.name;
  return name ? assignable(name) : undefined;
}

/** The account id (Cloud) or user name of a person who can be assigned in a project. `person` is one of those, or an address. */
export async function findAssignable(jira: Jira, project: string, person: string): Promise<string | undefined> {
  const user = await (jira.isCloud ? findOnCloud : findOnDataCenter)(jira, project, person);
  if (!user) await proveSignedIn(jira);
  return (jira.isCloud ? user?.accountId : user?.name) ?? undefined;
}
