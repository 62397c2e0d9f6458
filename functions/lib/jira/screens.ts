import * as z from 'zod';
import { isPermanent } from '../errors.ts';
import { sameText } from '../text.ts';
import { MINUTE_MS } from '../time.ts';
import { type Jira, proveSignedIn } from './api.ts';
import { readOffsetPages } from './offset-pages.ts';

const fieldSchema = z.object({
  name: z.string(),
  required: z.boolean(),
  hasDefaultValue: z.boolean().optional(),
  schema: z
    .object({
      type: z.string(),
      items: z.string().optional(),
      system: z.string().optional(),
      custom: z.string().optional(),
    })
    .optional(),
  allowedValues: z
    .array(z.object({ id: z.string().optional(), name: z.string().optional(), value: z.string().optional() }).catch({}))
    .optional(),
});
export type Field = z.infer<typeof fieldSchema> & { fieldId: string };

/** Edit and transition screens list their fields by id. */
export const fieldMapSchema = z
  .record(z.string(), fieldSchema)
  .transform((fields): Field[] => Object.entries(fields).map(([fieldId, field]) => ({ ...field, fieldId })));

/** The fields that can be set when an issue of one type is created in one project. */
export interface Screen {
  issueTypeId: string;
  fields: Field[];
}

/** Why a ticket cannot be made as things stand, and what to change. */
export interface Refusal {
  refused: string;
}

export type Screens = (project: string, issueType: string) => Promise<Screen | Refusal>;

async function readScreen(jira: Jira, project: string, issueType: string): Promise<Screen | Refusal> {
  const path = `${jira.api}/issue/createmeta/${encodeURIComponent(project)}/issuetypes`;
  try {
    const types = await readOffsetPages(
      jira,
      path,
      ['issueTypes', 'createMetaIssueType', 'values'],
      z.object({ id: z.string(), name: z.string() }),
    );
    const type = types.find(({ id, name }) => id === issueType || sameText(name, issueType));
    if (!type && types.length > 0) {
      return {
        refused: `Jira project ${project} has no issue type "${issueType}". Set "issueType" to one of: ${types.map(({ name }) => name).join(', ')}.`,
      };
    }
    if (type) {
      const row = fieldSchema.extend({ fieldId: z.string() });
      return {
        issueTypeId: type.id,
        fields: await readOffsetPages(
          jira,
          `${path}/${encodeURIComponent(type.id)}`,
          ['fields', 'results', 'values'],
          row,
        ),
      };
    }
  } catch (error) {
    if (!isPermanent(error)) throw error;
  }
  await proveSignedIn(jira);
  return {
    refused: `Jira project ${project} does not exist, or the token's user may not create issues in it. Check the key and the Create Issues permission.`,
  };
}

const CACHE_MS = 10 * MINUTE_MS;

/** Many Polaris projects share a Jira project, so screens are kept for a few minutes. */
export function cachedScreens(jira: Jira, now: () => number): Screens {
  const cache = new Map<string, { until: number; screen: Promise<Screen | Refusal> }>();
  return async (project, issueType) => {
    const key = JSON.stringify([project, issueType]);
    let entry = cache.get(key);
    if (!entry || entry.until < now()) {
      entry = { until: now() + CACHE_MS, screen: readScreen(jira, project, issueType) };
      cache.set(key, entry);
    }
    try {
      return await entry.screen;
    } catch (error) {
      cache.delete(key);
      throw error;
    }
  };
}
