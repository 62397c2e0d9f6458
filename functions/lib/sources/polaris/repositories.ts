/** The repositories that projects are connected to by Polaris's SCM integration. */
import * as z from 'zod';
import { repositoryUrl } from '../../model/repository.ts';
import type { SourceContext } from '../../model/source.ts';
import { createCache } from '../../util/cache.ts';
import { messageOf } from '../../util/errors.ts';
import { HOUR_MS } from '../../util/time.ts';
import type { Polaris } from './api.ts';
import { pageSchema } from './paging.ts';

const PAGE_SIZE = 100;

const rowSchema = z.object({ projectId: z.string(), repositoryUrl: z.string(), scmProvider: z.string().nullish() });

interface Page {
  byProject: Map<string, string | undefined>;
  hasMore: boolean;
}

function addressOf(row: z.infer<typeof rowSchema>): string | undefined {
  const url = repositoryUrl(row.repositoryUrl);
  return url && /^gitlab/i.test(row.scmProvider ?? '') ? `${url}/-` : url;
}

/** A failure is a warning and an empty page, so that it is not met again with each ticket. */
async function readPage(polaris: Polaris, context: SourceContext, filter: string | undefined): Promise<Page> {
  try {
    const { _items, _collection } = await polaris.http({
      method: 'GET',
      path: '/api/integrations/repos',
      mediaType: 'application/vnd.polaris.integrations.repos.repo-list-1+json;charset=UTF-8',
      query: { _limit: PAGE_SIZE, _filter: filter },
      // A link is not worth keeping tickets waiting for further tries.
      repeatable: false,
      schema: pageSchema,
    });
    const items = _items ?? [];
    const rows = items.flatMap((item) => rowSchema.safeParse(item).data ?? []);
    const total = _collection?.itemCount;
    return {
      byProject: new Map(rows.map((row) => [row.projectId, addressOf(row)])),
      hasMore: total === undefined ? items.length >= PAGE_SIZE : total > items.length,
    };
  } catch (error) {
    context.warn(`Tickets go without a link to the code for an hour, unless "repository" is set. ${messageOf(error)}`);
    return { byProject: new Map(), hasMore: false };
  }
}

/** One page serves all projects for an hour. Only a project that a longer list may hide is asked about by itself. */
export function repositoryReader(polaris: Polaris): (context: SourceContext) => Promise<string | undefined> {
  const cached = createCache<Page>(HOUR_MS, polaris.now);
  return async (context) => {
    const { id } = context.project;
    const read = (filter?: string): Promise<Page> => cached(filter ?? '', () => readPage(polaris, context, filter));
    const first = await read();
    return (first.hasMore && !first.byProject.has(id) ? await read(`projectId=in=(${id})`) : first).byProject.get(id);
  };
}
