import * as z from 'zod';
import type { Document } from '../document/nodes.ts';
import { issuePath, type Jira } from './api.ts';
import { PRODUCT_LABEL } from './marks.ts';
import { readOffsetPages } from './offset-pages.ts';

const commentSchema = z.object({
  properties: z.array(z.object({ key: z.string(), value: z.unknown().optional() })).nullish(),
});
const markSchema = z.object({ mark: z.string() });

/** The mark names the event that the comment is about, so that it can be found after a lost answer. */
export async function addComment(jira: Jira, id: string, body: Document, mark: string): Promise<void> {
  await jira.http({
    method: 'POST',
    path: `${issuePath(jira, id)}/comment`,
    body: { body, properties: [{ key: PRODUCT_LABEL, value: { mark } }] },
    repeatable: false,
    schema: z.object({ id: z.string() }),
  });
}

export async function commentMarks(jira: Jira, id: string): Promise<Set<string>> {
  const comments = await readOffsetPages(jira, `${issuePath(jira, id)}/comment`, ['comments'], commentSchema, {
    expand: 'properties',
  });
  const ours = comments.flatMap(({ properties }) => properties ?? []).filter(({ key }) => key === PRODUCT_LABEL);
  return new Set(ours.flatMap(({ value }) => markSchema.safeParse(value).data?.mark ?? []));
}
