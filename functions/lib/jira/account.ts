/** What `doctor` asks about the site and the token's user. */
import * as z from 'zod';
import { type Named, withOwnNames } from '../model/issue.ts';
import { inOwnLanguage, type Jira, permissionsSchema } from './api.ts';
import { readOffsetPages } from './offset-pages.ts';

/** Those of some permissions that the token's user lacks in a project. */
export async function missingPermissions(jira: Jira, projectKey: string, wanted: string[]): Promise<string[]> {
  const { permissions } = await jira.http({
    method: 'GET',
    path: `${jira.api}/mypermissions`,
    // Cloud insists on the list, and Data Center has no such parameter.
    query: { projectKey, permissions: jira.isCloud ? wanted.join() : undefined },
    repeatable: true,
    schema: permissionsSchema,
  });
  return wanted.filter((key) => !permissions[key]?.havePermission);
}

export async function listResolutions(jira: Jira): Promise<(Named & { name: string })[]> {
  const row = z.object({ id: z.string().optional(), name: z.string() });
  const rows = jira.isCloud
    ? await readOffsetPages(jira, `${jira.api}/resolution/search`, ['values'], row)
    : await jira.http({ method: 'GET', path: `${jira.api}/resolution`, repeatable: true, schema: z.array(row) });
  const own = inOwnLanguage(jira);
  return own ? withOwnNames(rows, await listResolutions(own)) : rows;
}
