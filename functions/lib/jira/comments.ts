import * as z from 'zod';
import { fallbackIf, isBadRequest, isNotFound, ServiceError } from '../util/errors.ts';
import { chunk, mapConcurrently } from '../util/lists.ts';
import { timeOf } from '../util/time.ts';
import { inlineProperty, issuePath, type Jira, propertyValue, readOffsetPages, richText } from './api.ts';
import { PRODUCT_LABEL } from './marks.ts';
import type { Document } from './markup.ts';

const IDS_PER_LIST = 100;
const propertySchema = z.object({ key: z.string(), value: z.unknown().optional() });
type Property = z.infer<typeof propertySchema>;
const commentSchema = z.object({
  id: z.string(),
  created: z.string().nullish(),
  properties: z.array(propertySchema).nullish(),
});
const markSchema = propertyValue(z.object({ mark: z.string() }));

/** Keeps a comment from the customers of a Service Management project. Other projects ignore it. */
const INTERNAL = { key: 'sd.public.comment', value: { internal: true } };

/** Has `send` make a request that holds a comment, in the form that the site takes. */
export async function sendWithComment(
  jira: Jira,
  body: Document,
  mark: string,
  send: (comment: object) => Promise<unknown>,
): Promise<void> {
  // Data Center's spec has a property's value as JSON text, and its source as an object.
  const learned = jira.isCloud ? undefined : (await jira.learned.recall()).commentProperty;
  const known = learned ?? { form: 'object', hasWorked: jira.isCloud };
  const other = known.form === 'object' ? 'text' : 'object';
  async function sendIn(form: 'object' | 'text'): Promise<void> {
    const objects = [{ key: PRODUCT_LABEL, value: { mark } }, INTERNAL];
    const properties = form === 'object' ? objects : objects.map((property) => inlineProperty(jira, property));
    await send({ body: richText(jira, body), properties });
    if (form !== known.form || !known.hasWorked)
      await jira.learned.remember({ commentProperty: { form, hasWorked: true } });
  }
  try {
    await sendIn(known.form);
  } catch (error) {
    if (jira.isCloud || !(error instanceof ServiceError)) throw error;
    // The wrong form can also make the server fail. That comment may exist, so the other form waits for the next try.
    if (error.status === 500 && !known.hasWorked)
      await jira.learned.remember({ commentProperty: { form: other, hasWorked: false } });
    if (!isBadRequest(error)) throw error;
    await sendIn(other).catch((second: unknown) => {
      throw isBadRequest(second) ? error : second;
    });
  }
}

/** The mark names the event that the comment is about, so that the comment can be found after a lost response. */
export function addComment(jira: Jira, id: string, body: Document, mark: string): Promise<void> {
  const path = `${issuePath(jira, id)}/comment`;
  return sendWithComment(jira, body, mark, (comment) =>
    jira.http({ method: 'POST', path, body: comment, schema: z.object({ id: z.string() }) }),
  );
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

function dataCenterProperties(jira: Jira, id: string): Promise<Property[]> {
  const path = `${jira.api}/comment/${encodeURIComponent(id)}/properties/${PRODUCT_LABEL}`;
  return jira.http({ path, schema: propertySchema }).then((property) => [property], fallbackIf(isNotFound, []));
}

/** The marks of our comments on an issue, oldest first: of all, or of those that were made `after` a time. */
export async function commentMarks(jira: Jira, id: string, after = -Infinity): Promise<Set<string>> {
  const all = await readOffsetPages(jira, `${issuePath(jira, id)}/comment`, ['comments'], commentSchema, {
    expand: 'properties',
  });
  const comments = all.filter(({ created }) => (timeOf(created) ?? 0) > after);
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
