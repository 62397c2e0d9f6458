import * as z from 'zod';
import { mapConcurrently } from '../concurrent.ts';
import type { Document } from '../document/nodes.ts';
import { ServiceError } from '../errors.ts';
import { chunk } from '../lists.ts';
import { issuePath, type Jira } from './api.ts';
import { inlineProperty, propertyValue, richText } from './dialect.ts';
import { PRODUCT_LABEL } from './marks.ts';
import { readOffsetPages } from './offset-pages.ts';

const IDS_PER_LIST = 100;
const propertySchema = z.object({ key: z.string(), value: z.unknown().optional() });
type Property = z.infer<typeof propertySchema>;
const commentSchema = z.object({ id: z.string(), properties: z.array(propertySchema).nullish() });
const markSchema = propertyValue(z.object({ mark: z.string() }));

/** The mark names the event that the comment is about, so that it can be found after a lost answer. */
export async function addComment(jira: Jira, id: string, body: Document, mark: string): Promise<void> {
  await jira.http({
    method: 'POST',
    path: `${issuePath(jira, id)}/comment`,
    body: { body: richText(jira, body), properties: [inlineProperty(jira, { key: PRODUCT_LABEL, value: { mark } })] },
    repeatable: false,
    schema: z.object({ id: z.string() }),
  });
}

async function cloudProperties(jira: Jira, ids: string[]): Promise<Property[]> {
  const { values } = await jira.http({
    method: 'POST',
    path: `${jira.api}/comment/list`,
    query: { expand: 'properties' },
    body: { ids: ids.map(Number) },
    repeatable: true,
    schema: z.object({ values: z.array(commentSchema) }),
  });
  return values.flatMap(({ properties }) => properties ?? []);
}

async function dataCenterProperties(jira: Jira, id: string): Promise<Property[]> {
  try {
    const path = `${jira.api}/comment/${encodeURIComponent(id)}/properties/${PRODUCT_LABEL}`;
    return [await jira.http({ method: 'GET', path, repeatable: true, schema: propertySchema })];
  } catch (error) {
    if (error instanceof ServiceError && error.status === 404) return [];
    throw error;
  }
}

export async function commentMarks(jira: Jira, id: string): Promise<Set<string>> {
  const comments = await readOffsetPages(jira, `${issuePath(jira, id)}/comment`, ['comments'], commentSchema, {
    expand: 'properties',
  });
  // That expansion is not documented for this call, so properties that did not come are asked for in the documented way.
  const bare = comments.filter(({ properties }) => !properties).map((comment) => comment.id);
  const fetched = jira.isCloud
    ? await mapConcurrently(chunk(bare, IDS_PER_LIST), 1, (ids) => cloudProperties(jira, ids))
    : await mapConcurrently(bare, jira.policy.concurrency, (one) => dataCenterProperties(jira, one));
  const ours = [...comments.flatMap(({ properties }) => properties ?? []), ...fetched.flat()].filter(
    ({ key }) => key === PRODUCT_LABEL,
  );
  return new Set(ours.flatMap(({ value }) => markSchema.safeParse(value).data?.mark ?? []));
}
