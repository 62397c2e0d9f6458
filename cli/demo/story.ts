import { randomUUID } from 'node:crypto';
import { WEBHOOK_PATHS } from '../../functions/lib/runtime/aws/topology.ts';
import { DAY_MS } from '../../sandbox/clock.ts';
import type { Project } from '../../sandbox/polaris/project.ts';
import { addPortfolio, CHECKOUT_CODE, WEB_CODE } from '../../sandbox/portfolio.ts';
import type { Sandbox } from '../../sandbox/sandbox.ts';
import type { Host, HostOptions } from '../local/host.ts';
import { environmentSecrets } from '../local/secrets.ts';
import { startWebhookServer } from '../local/webhook-server.ts';
import { type Outcome, outcomeOf, passOutcome } from '../outcome.ts';

export interface Chapter {
  title: string;
  outcome: Outcome;
}

/** Does what a CI job does when its scan has ended. */
async function callWebhook(host: Host, secret: string, projects: Project[]): Promise<void> {
  const server = await startWebhookServer(host);
  try {
    for (const { application, name } of projects) {
      const body = JSON.stringify({ application: application.name, project: name });
      const response = await fetch(server.url + WEBHOOK_PATHS.scan, {
        method: 'POST',
        headers: { authorization: `Bearer ${secret}` },
        body,
      });
      if (!response.ok) throw new Error(`The webhook answered ${response.status}: ${await response.text()}`);
      await host.drain();
    }
  } finally {
    await server.close();
  }
}

/** A few weeks in the life of a small portfolio. */
export async function* tellStory(sandbox: Sandbox, base: HostOptions): AsyncGenerator<Chapter> {
  const secret = randomUUID();
  const options = { ...base, secrets: environmentSecrets({ ...sandbox.secrets, SCAN_WEBHOOK_SECRET: secret }) };
  const scanned = (...projects: Project[]): Promise<Outcome> =>
    outcomeOf(options, (host) => callWebhook(host, secret, projects));
  const { checkout, web } = addPortfolio(sandbox.tenant);
  yield { title: 'Day 1: CI scans two projects and calls the webhook.', outcome: await scanned(checkout, web) };

  for (const ticket of sandbox.site.issues)
    sandbox.site.assign(ticket, String(ticket.fields.summary).includes(web.name) ? 'Storefront team' : 'Payments team');

  sandbox.clock.advance(8 * DAY_MS);
  yield {
    title: 'Day 9: a deadline has passed, with no scan. The hourly sweep notices.',
    outcome: await passOutcome(options, 'sweep'),
  };

  sandbox.clock.advance(DAY_MS);
  checkout.scan('SAST', CHECKOUT_CODE.rest);
  web.scan('SAST', WEB_CODE.rest);
  yield {
    title: 'Day 10: developers fix the SQL injection and the directory traversal.',
    outcome: await scanned(checkout, web),
  };

  sandbox.clock.advance(2 * DAY_MS);
  checkout.scan('SAST', [CHECKOUT_CODE.refundQuery, ...CHECKOUT_CODE.rest]);
  yield { title: 'Day 12: a merge brings the SQL injection back.', outcome: await scanned(checkout) };
  yield { title: 'One more pass over everything, with nothing new.', outcome: await passOutcome(options, 'full') };
}
