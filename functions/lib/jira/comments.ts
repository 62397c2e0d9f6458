import * as z from 'zod';
import type { Lessons } from '../ledger/learned.ts';
import { mapConcurrently } from '../util/concurrent.ts';
import { isBadRequest, ServiceError } from '../util/errors.ts';
import { chunk } from '../util/lists.ts';
import { issuePath, readOffsetPages, type Jira } from './api.ts';
import { inlineProperty, propertyValue, richText } from './dialect.ts';
import { PRODUCT_LABEL } from './marks.ts';
import type { Document } from './markup/nodes.ts';

const IDS_PER_LIST = 100;
const propertySchema = z.object({ key: z.string(), value: z.unknown().optional() });
type Property = z.infer<typeof propertySchema>;
const commentSchema = z.object({ id: z.string(), properties: z.array(propertySchema).nullish() });
const markSchema = propertyValue(z.object({ mark: z.string() }));

/** Keeps a comment from the customers of a Service Management project. Other projects ignore it. */
const INTERNAL = { key: 'sd.public.comment', value: { internal: true } };

type Form = NonNullable<Lessons['commentProperty']>['form'];

function commentIn(form: Form, jira: Jira, body: Document, mark: string): object {
  const properties = [{ key: PRODUCT_LABEL, value: { mark } }, INTERNAL];
  return {
    body: richText(jira, body),
    properties: form === 'object' ? properties : properties.map((property) => inlineProperty(jira, property)),
  };
}

/** Data Center's spec has a property's value as JSON text, and its source as an object. */
async function knownForm(jira: Jira): Promise<NonNullable<Lessons['commentProperty']>> {
  if (jira.isCloud) return { form: 'object', hasWorked: true };
  return (await jira.learned.recall()).commentProperty ?? { form: 'object', hasWorked: false };
}

/** Has `send` make a request that holds a comment, in the form that the site takes. */
export async function sendWithComment(
  jira: Jira,
  body: Document,
  mark: string,
  send: (comment: object) => Promise<unknown>,
): Promise<void> {
  const known = await knownForm(jira);
  const other = known.form === 'object' ? 'text' : 'object';
  async function sendIn(form: Form): Promise<void> {
    await send(commentIn(form, jira, body, mark));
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

/** The mark names the event that the comment is about, so that it can be found after a lost answer. */
export function addComment(jira: Jira, id: string, body: Document, mark: string): Promise<void> {
  const path = `${issuePath(jira, id)}/comment`;
  return sendWithComment(jira, body, mark, (comment) =>
    jira.http({ method: 'POST', path, body: comment, repeatable: false, schema: z.object({ id: z.string() }) }),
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
