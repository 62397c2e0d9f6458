import { createHmac } from 'node:crypto';
import { outcomeOf } from '../../cli/outcome.ts';
import { uploadToken } from '../../functions/webhook/request.ts';

export const WEBHOOK_SECRETS = {
  SCAN_WEBHOOK_SECRET: 'scan-secret',
  JIRA_WEBHOOK_SECRET: "It's a Secret to Everybody",
  UPLOAD_SECRET: 'an upload secret that is long enough to use',
};

const serialize = (body) => (typeof body === 'string' || Buffer.isBuffer(body) ? body : JSON.stringify(body));

export function scanCall(body, headers = { authorization: `Bearer ${WEBHOOK_SECRETS.SCAN_WEBHOOK_SECRET}` }) {
  return { routeKey: 'POST /webhooks/scan', headers, body: serialize(body), isBase64Encoded: false };
}

export function uploadCall(log, options) {
  const query = { application: 'shop', project: 'api', ...options };
  const headers = { authorization: `Bearer ${uploadToken(WEBHOOK_SECRETS.UPLOAD_SECRET, query)}` };
  return { routeKey: 'POST /webhooks/sarif', headers, queryStringParameters: query, body: serialize(log) };
}

export function jiraCall(body, secret = WEBHOOK_SECRETS.JIRA_WEBHOOK_SECRET) {
  const headers = { 'x-hub-signature': `sha256=${createHmac('sha256', secret).update(serialize(body)).digest('hex')}` };
  return {
    routeKey: 'POST /webhooks/jira',
    headers,
    body: Buffer.from(serialize(body)).toString('base64'),
    isBase64Encoded: true,
  };
}

export function issueEvent({ id, key }, name = 'updated') {
  const changelog = name === 'updated' ? { items: [{ field: 'status', toString: 'Done' }] } : undefined;
  return jiraCall({ webhookEvent: `jira:issue_${name}`, issue: { id, key }, changelog });
}

/** Delivers calls, does the work that they queue, and returns the outcome with the answers. */
export async function deliver(world, ...calls) {
  world.polaris.log.length = world.jira.log.length = 0;
  const answers = [];
  const outcome = await outcomeOf(world.options(), async (host) => {
    for (const call of calls) answers.push(await host.webhook(call));
  });
  return { ...outcome, answers, statuses: answers.map(({ statusCode }) => statusCode) };
}
