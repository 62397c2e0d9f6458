import * as z from 'zod';
import type { Jira } from './api.ts';

const PAGE_SIZE = 100;

/** Reads a list that pages by `startAt`. Its rows stand under whichever of `members` the answer has. */
export async function readOffsetPages<T>(
  jira: Jira,
  path: string,
  members: string[],
  row: z.ZodType<T>,
  query = {},
): Promise<T[]> {
  const schema = z.preprocess(
    (body) => {
      const page = z.record(z.string(), z.unknown()).safeParse(body).data;
      return { ...page, rows: members.map((member) => page?.[member]).find(Array.isArray) };
    },
    z.object({ total: z.number().optional(), rows: z.array(row) }),
  );
  const rows: T[] = [];
  for (;;) {
    const page = await jira.http({
      method: 'GET',
      path,
      query: { ...query, startAt: rows.length, maxResults: PAGE_SIZE },
      repeatable: true,
      schema,
    });
    rows.push(...page.rows);
    if (page.rows.length === 0 || rows.length >= (page.total ?? 0)) return rows;
  }
}
