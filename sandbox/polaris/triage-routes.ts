import * as z from 'zod';
import { cursorPage, type PolarisRoute, problem } from './protocol.ts';
import { scopeOf, select } from './selection.ts';
import type { Tenant } from './tenant.ts';
import type { Transaction, TriageValues } from './triage-log.ts';

const mediaType = 'application/vnd.polaris.findings.issues-1+json';

function propertiesOf({ at, author, values }: Transaction, withAuthor: boolean): { key: string }[] {
  const signature = withAuthor ? { author: { id: author }, timestamp: new Date(at).toISOString() } : {};
  return Object.entries(values).map(([key, value]) => ({ key, value, ...signature }));
}

/** Each property as the last of some transactions to set it left it. */
export function latestProperties(transactions: Transaction[], withAuthor: boolean): { key: string }[] {
  const all = transactions.flatMap((transaction) => propertiesOf(transaction, withAuthor));
  return [...new Map(all.map((property) => [property.key, property])).values()];
}

const triageBodySchema = z.strictObject({
  filter: z.string().optional(),
  triageProperties: z
    .array(z.strictObject({ key: z.string(), value: z.union([z.string(), z.boolean(), z.null()]) }))
    .min(1),
});

const triageValuesSchema = z
  .strictObject({
    comment: z.string().nullable().optional(),
    status: z.enum(['not-dismissed', 'to-be-fixed', 'dismissed']).optional(),
    'dismissal-reason': z.enum(['intentional', 'false-positive', 'other']).optional(),
    owner: z.guid().nullable().optional(),
    'fix-by': z.iso.datetime({ offset: true }).nullable().optional(),
  })
  .refine((values) => values.status !== 'dismissed' || values['dismissal-reason'], 'dismissing needs a reason')
  .refine((values) => values['dismissal-reason'] !== 'other' || values.comment, 'dismissing as other needs a comment');

function readTriageBody({ quirks }: Tenant, body: unknown): { filter?: string; values: TriageValues } {
  const parsed = triageBodySchema.safeParse(body);
  if (!parsed.success) throw problem(400, z.prettifyError(parsed.error));
  const values = Object.fromEntries(parsed.data.triageProperties.map(({ key, value }) => [key, value]));
  const { error } = triageValuesSchema.safeParse(values);
  if (error) throw problem(400, z.prettifyError(error));
  const expected = quirks.dismissalStatus === 'required' ? 'dismissed' : undefined;
  if (values['dismissal-reason'] && values.status !== expected)
    throw problem(400, `status ${expected ? 'must' : 'cannot'} be set together with dismissal-reason`);
  return { filter: parsed.data.filter, values };
}

const SETTING_NAMES = {
  dismissed: ['dismissed-false-positive', 'dismissed-intentional', 'dismissed-other'],
  'to-be-fixed': ['to-be-fixed'],
  'fix-by': ['fix-by'],
};

export const triageRoutes: PolarisRoute[] = [
  {
    method: 'POST',
    path: '/api/findings/issues/_actions/triage',
    mediaType,
    handle(tenant, request) {
      const { triageSelector, countsPending } = tenant.quirks;
      const scope = scopeOf(tenant, request);
      const { triage } = scope.project;
      // Without a filter this triages the whole project, as the real call would.
      const { filter, values } = readTriageBody(tenant, request.body);
      const isUnknownKey = triageSelector !== 'either' && filter?.includes('occurrence:issue-id');
      if (isUnknownKey && triageSelector === 'occurrence-or-400') throw problem(400, 'The filter is not valid.');
      if (triage.holds(values) && triage.needsComment && !values.comment)
        throw problem(400, 'A comment is required for a change that needs approval.');
      const rows = isUnknownKey ? [] : select(tenant, scope, filter);
      const status = rows.map(({ issue }) => scope.project.failsToTriage.get(issue.id)).find(Boolean);
      if (status) throw problem(status, 'The issue cannot be triaged.');
      for (const { issue } of rows) triage.request(issue.id, values);
      return { count: triage.holds(values) && !countsPending ? 0 : rows.length, _type: 'triaged-entities-count' };
    },
  },
  {
    method: 'GET',
    path: '/api/findings/issues/:id/triage-history',
    mediaType,
    handle(tenant, request, [id = '']) {
      const history = scopeOf(tenant, request).project.triage.history(id);
      return cursorPage(request, [...history.entries()].toReversed(), ([index, transaction]) => ({
        _type: 'triage-transaction',
        _links: [],
        latestAuthor: { id: transaction.author },
        latestTimestamp: new Date(transaction.at).toISOString(),
        triageProperties: latestProperties(history.slice(tenant.quirks.repeatsHistory ? 0 : index, index + 1), true),
      }));
    },
  },
  {
    method: 'GET',
    path: '/api/findings/triage-workflow-settings/project',
    mediaType: 'application/vnd.polaris.findings.triage-workflow-settings-1+json',
    handle(tenant, { query }) {
      const triage = tenant.projects.find(({ id }) => id === query.get('id'))?.triage;
      if (!triage || !tenant.quirks.showsApprovalSettings) throw problem(401, 'Operation is not permitted');
      const issues = triage.heldForApproval.flatMap((kind) => SETTING_NAMES[kind]);
      return { approval_required: { issues, global: triage.needsComment ? ['require-reason-for-approval'] : [] } };
    },
  },
];
