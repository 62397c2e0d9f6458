import * as z from 'zod';
import type { Request } from '../http.ts';
import { uuidOf } from './issues.ts';
import { type CoverityRoute, pageOf, projectWith, rejection, required } from './protocol.ts';
import type { CoveritySite } from './site.ts';
import { TOKEN_USER, type Values } from './triage-log.ts';

const STATUSES = [
  'NOT_DISMISSED',
  'TO_BE_FIXED',
  'DISMISSED_FALSE_POSITIVE',
  'DISMISSED_INTENTIONAL',
  'DISMISSED_OTHER',
];

const writeSchema = z.object({
  data: z.object({
    type: z.literal('triage-issues'),
    attributes: z.object({
      'project-id': z.string(),
      'issue-keys': z.array(z.string()).min(1),
      'triage-values': z.strictObject({
        DISMISS: z.enum(STATUSES).optional(),
        OWNER: z.string().nullish(),
        COMMENTARY: z.string().optional(),
      }),
    }),
  }),
});

function valuesToStore({ users, quirks }: CoveritySite, values: Values): Values {
  const { OWNER: owner, ...others } = values;
  if (owner && !users.some(({ id }) => id === owner)) throw rejection(400, 'The owner is not a user.');
  if (owner === null && quirks.clearingAnOwner === 'refused') throw rejection(400, 'OWNER must be a user id.');
  return owner === null && quirks.clearingAnOwner === 'ignored' ? others : values;
}

/** It takes no condition, and does not say which keys failed. */
function triage(site: CoveritySite, request: Request): object {
  const { quirks } = site;
  if (request.headers['content-type'] !== quirks.bodyType) throw rejection(415, `The body must be ${quirks.bodyType}.`);
  const attributes = writeSchema.safeParse(request.body).data?.data.attributes;
  if (!attributes) throw rejection(400, 'The body is not valid.');
  const project = projectWith(site, attributes['project-id'], 403);
  const [keys, values] = [attributes['issue-keys'], valuesToStore(site, attributes['triage-values'])];
  if (keys.length > quirks.maxKeysPerWrite) throw rejection(400, 'There are too many issue keys.');
  const refusal = keys.map((key) => project.failsToTriage.get(key) ?? 201).find((status) => status !== 201);
  if (refusal) throw rejection(refusal, 'An issue cannot be triaged.');
  if (values.DISMISS && keys.some((key) => project.triage.current(key).requested))
    throw rejection(409, 'A dismissal is waiting for approval.');
  const items = keys
    .filter((key) => !project.failsToTriage.has(key))
    .map((key) => project.triage.set(key, values, TOKEN_USER));
  const approval = quirks.answerNamesApproval ? items[0]?.approval : undefined;
  return {
    data: {
      type: 'triage-issues',
      id: uuidOf(keys.join()),
      attributes: { ...attributes, 'dismissal-status': approval },
    },
    meta: { succeeded: items.length, failed: keys.length - items.length, total: keys.length },
  };
}

/** The newest first, and without a total. */
function listHistory(site: CoveritySite, request: Request): object {
  const project = projectWith(site, required(request, 'filter[triage-history-items][project-id][$eq]'), 403);
  const key = required(request, 'filter[triage-history-items][issue-key][$eq]');
  required(request, 'page[offset]');
  const history = project.triage.history(key).filter(({ at }) => at <= site.clock.now() - site.quirks.historyLagMs);
  if (history.length === 0 && site.quirks.noHistory === '404') throw rejection(404, 'The issue has no triage.');
  const items = history.map(({ at, author, approval, values }, index) => {
    const isAnswer = approval === 'USER_APPROVED' || approval === 'USER_REJECTED';
    const asked = history.slice(0, index).findLast((earlier) => earlier.approval === 'REQUESTED');
    const shown = isAnswer && site.quirks.approvalRepeatsStatus ? { DISMISS: asked?.values.DISMISS } : values;
    const entries = Object.entries(shown).map(([name, value]) => ({
      'attribute-semantic-id': name,
      [name === 'COMMENTARY' ? site.quirks.commentMember : 'value']: value,
    }));
    const attributes = {
      author,
      timestamp: new Date(at).toISOString(),
      'dismissal-status': approval,
      'triage-history-values': entries,
    };
    return { type: 'triage-history-items', id: uuidOf(`${key} ${index}`), attributes };
  });
  return { data: pageOf(site, request, items.toReversed(), Math.max(site.quirks.maxPageSize, 25)).rows };
}

export const triageRoutes: CoverityRoute[] = [
  { method: 'POST', path: '/api/triage-command/v1/triage-issues', status: 201, handle: triage },
  { method: 'GET', path: '/api/triage-query/v1/triage-history-items', handle: listHistory },
];
