/** Who owns which issue, at one list for each owner, and who the site's users are. */
import * as z from 'zod';
import { ServiceError } from '../../util/errors.ts';
import { unique } from '../../util/lists.ts';
import { sameText } from '../../util/text.ts';
import { type Coverity, get } from './api.ts';
import { checkComplete, listIssues, type Place, queryFor } from './issues.ts';
import { pageOf, readPages, readRows, toOne } from './paging.ts';

const QUERY = '/api/query/v1';
/** The count of issues without an owner may come under a name of its own. */
const NOBODY = /^((un|not.?)assigned|none|null|)$/i;

const groupingsSchema = z.object({
  data: z.array(z.object({ attributes: z.object({ name: z.string().nullish(), value: z.string() }) })),
});
const countsSchema = z.object({
  data: z.array(z.object({ relationships: z.object({ 'triage-owner': toOne }).nullish() })),
  meta: z.object({ total: z.number().optional(), complete: z.boolean().nullish() }),
});

/** The site's own spelling of "group by owner". */
async function ownerGrouping(coverity: Coverity): Promise<string> {
  const { data } = await get(coverity, `${QUERY}/discovery/group-bys`, {}, groupingsSchema);
  const found = data.find(({ attributes }) => /owner/i.test(attributes.value));
  if (found) return found.attributes.value;
  const why =
    'Coverity does not count issues by owner, so it cannot be told which have one. Take "owner" out of the rules for this source.';
  throw new ServiceError(why, { status: 400 });
}

/** By finding id: the owners of a branch's open issues. */
export async function readOwners(coverity: Coverity, place: Place): Promise<Map<string, string>> {
  const query = { ...queryFor(place, { status: 'opened' }), 'group-by': await ownerGrouping(coverity) };
  const pages = await readPages(coverity, { path: `${QUERY}/roll-up-counts`, query, schema: countsSchema });
  for (const { meta } of pages) checkComplete(meta, place);
  const ids = pages.flatMap(({ data }) =>
    data.map(({ relationships }) => relationships?.['triage-owner']?.data?.id ?? ''),
  );
  const owners = new Map<string, string>();
  for (const owner of unique(ids).filter((id) => !NOBODY.test(id)))
    for await (const { issues } of listIssues(coverity, place, { status: 'opened', owner }))
      for (const { id } of issues) owners.set(id, owner);
  return owners;
}

const userSchema = z.object({
  id: z.string(),
  attributes: z.object({ email: z.string().nullish(), enabled: z.boolean().nullish() }),
});

/** The id of the enabled user who has this address, in any case. */
export async function findUser(coverity: Coverity, address: string): Promise<string | undefined> {
  const query = { 'filter[users][email][$isubstr]': address };
  const users = await readRows(coverity, { path: '/api/auth/v2/users', query, schema: pageOf(userSchema) });
  return users.find(({ attributes: { email, enabled } }) => enabled !== false && sameText(email ?? '', address))?.id;
}
