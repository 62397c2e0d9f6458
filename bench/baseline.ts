/** The plain way: one request at a time, one triage call for each finding, and a search, a create and a link back for each ticket. */
import * as z from 'zod';
import { DAY_MS } from '../sandbox/clock.ts';
import type { Sandbox } from '../sandbox/sandbox.ts';

const MEDIA_TYPE = 'application/vnd.polaris.findings.issues-1+json';
const pageSchema = z.object({
  _items: z
    .array(
      z.object({
        id: z.string(),
        _cursor: z.string(),
        occurrenceProperties: z.array(z.object({ key: z.string(), value: z.unknown() })),
      }),
    )
    .default([]),
  _collection: z.object({ itemCount: z.number() }),
});
type Row = z.infer<typeof pageSchema>['_items'][number];

async function call(url: string, headers: Record<string, string>, body?: object): Promise<unknown> {
  const response = await fetch(url, body ? { method: 'POST', headers, body: JSON.stringify(body) } : { headers });
  if (!response.ok) throw new Error(`${url} answered ${response.status}: ${await response.text()}`);
  return response.json();
}

export async function runBaseline({ polaris, jira, tenant, site }: Sandbox): Promise<void> {
  const toPolaris = (path: string, body?: object): Promise<unknown> =>
    call(
      `${polaris.url}/api/findings/issues${path}`,
      { 'api-token': tenant.token, accept: MEDIA_TYPE, 'content-type': MEDIA_TYPE },
      body,
    );
  const toJira = (path: string, body: object): Promise<unknown> =>
    call(
      `${jira.url}/rest/api/3${path}`,
      { authorization: `Basic ${btoa(`${site.email}:${site.token}`)}`, 'content-type': 'application/json' },
      body,
    );

  async function handle(projectId: string, { id, occurrenceProperties }: Row): Promise<void> {
    const valueOf = (wanted: string): string => String(occurrenceProperties.find(({ key }) => key === wanted)?.value);
    const triage = (values: Record<string, string>): Promise<unknown> =>
      toPolaris(`/_actions/triage?projectId=${projectId}`, {
        filter: `occurrence:issue-id==${id}`,
        triageProperties: Object.entries(values).map(([key, value]) => ({ key, value })),
      });
    const isSerious = valueOf('severity') === 'high';
    const deadline = {
      'fix-by': new Date(Date.now() + (isSerious ? 30 : 90) * DAY_MS).toISOString(),
      ...(isSerious && { status: 'to-be-fixed' }),
    };
    await triage(
      valueOf('location').includes('/test/')
        ? { 'dismissal-reason': 'intentional', comment: 'Test code does not ship.' }
        : deadline,
    );
    if (!isSerious) return;

    const label = `${projectId}-${id}`;
    if (
      z.object({ issues: z.array(z.unknown()) }).parse(await toJira('/search/jql', { jql: `labels in ("${label}")` }))
        .issues.length > 0
    )
      return;
    const fields = {
      project: { key: 'SEC' },
      issuetype: { name: 'Bug' },
      summary: valueOf('location'),
      labels: [label],
    };
    const created = z
      .object({ issues: z.tuple([z.object({ key: z.string() })]) })
      .parse(await toJira('/issue/bulk', { issueUpdates: [{ fields }] }));
    await triage({ comment: `Tracked as ${created.issues[0].key}` });
  }

  for (const { id: projectId } of tenant.projects) {
    const rows: Row[] = [];
    for (let total = 1; rows.length < total;) {
      const cursor = rows.at(-1)?._cursor;
      const query = new URLSearchParams({
        projectId,
        _first: '500',
        _includeOccurrenceProperties: 'true',
        ...(cursor && { _cursor: cursor }),
      });
      const page = pageSchema.parse(await toPolaris(`?${query.toString()}`));
      rows.push(...page._items);
      total = page._collection.itemCount;
    }
    for (const row of rows) await handle(projectId, row);
  }
}
