import { type Clock, createClock } from './clock.ts';
import { jiraApp } from './jira/app.ts';
import { Site } from './jira/site.ts';
import { polarisApp } from './polaris/app.ts';
import { Tenant } from './polaris/tenant.ts';
import { serve, type Server } from './server.ts';

export interface Sandbox {
  clock: Clock;
  tenant: Tenant;
  site: Site;
  polaris: Server;
  jira: Server;
  /** The environment variables that sign in to both. */
  secrets: Record<string, string>;
  close(): Promise<void>;
}

/** Starts an empty Polaris, and a Jira with the project SEC, on loopback. */
export async function startSandbox({
  clock = createClock(),
  deployment = 'cloud',
}: { clock?: Clock; deployment?: Site['deployment'] } = {}): Promise<Sandbox> {
  const tenant = new Tenant(clock);
  const site = new Site(clock, deployment);
  site.addProject('SEC');
  const [polaris, jira] = await Promise.all([serve(polarisApp(tenant)), serve(jiraApp(site))]);
  return {
    clock,
    tenant,
    site,
    polaris,
    jira: Object.assign(jira, { url: jira.url + site.basePath }),
    secrets: {
      POLARIS_API_TOKEN: tenant.token,
      ...(site.isCloud && { JIRA_EMAIL: site.email }),
      JIRA_API_TOKEN: site.token,
    },
    async close() {
      await Promise.all([polaris.close(), jira.close()]);
    },
  };
}
