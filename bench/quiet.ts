/** The hourly sweep of a portfolio in which nothing has changed. */

import { openLedger, type Ledger } from '../functions/lib/ledger/ledger.ts';
import { closureOf, isTicket } from '../functions/lib/model/ticket.ts';
import { shortHash } from '../functions/lib/util/text.ts';
import { DAY_MS, HOUR_MS } from '../functions/lib/util/time.ts';
import { sca } from '../sandbox/polaris/issues.ts';
import type { Sandbox } from '../sandbox/sandbox.ts';
import { memoryStore } from './memory-store.ts';
import { meteredPasses, type Usage } from './metered.ts';
import { findingsOf, times, withPortfolio, type Shape } from './portfolio.ts';

const PROJECTS = 100;
const CLOSED_TICKETS = 2000;
const CODE: Shape = { findings: 490, serious: 15, noise: 50 };
/** Five of them get a ticket each, with a deadline that is due soon. */
const LIBRARIES = Array.from({ length: 10 }, (_, index) =>
  sca(`Library${index}`, '1.0', `CVE-2099-${index}`, { severity: index < 5 ? 'critical' : 'medium' }),
);

/** Gives each project copies of a ticket that the product has closed, each for a fixed finding of its own. */
async function addClosedTickets({ tenant }: Sandbox, ledger: Ledger): Promise<void> {
  for (const project of tenant.projects) {
    const { tickets, absences } = ledger.of(project.id);
    const closed = (await tickets.list())
      .map(({ value }) => value)
      .filter(isTicket)
      .find((ticket) => closureOf(ticket));
    const [absence] = await absences.list();
    if (!closed || !absence) throw new Error(`${project.name} has no closed ticket to copy.`);
    const ids = Array.from({ length: CLOSED_TICKETS - 1 }, (_, index) => shortHash([index], 32));
    await absences.putMany(ids.map((id) => [id, absence.value]));
    await tickets.putMany(
      ids.map((id) => [id.slice(0, 16), { ...closed, id, findingBatches: [{ ids: [id], rule: 'new-and-serious' }] }]),
    );
  }
}

function perProject(usage: Usage): Usage {
  const { polarisReads, polarisWrites, jiraCalls, messages, readUnits, writeUnits, logBytes } = usage;
  const shared = { polarisReads, polarisWrites, jiraCalls, messages, readUnits, writeUnits, logBytes };
  return { ...usage, ...Object.fromEntries(Object.entries(shared).map(([name, count]) => [name, count / PROJECTS])) };
}

/** What a sweep uses for each project: the first after first contact, the daily full read, and one with many closed tickets. */
export function measureQuietSweeps(): Promise<Record<'plain' | 'daily' | 'withClosed', Usage>> {
  return withPortfolio(times(PROJECTS, CODE), async (sandbox) => {
    const { tenant, site, clock } = sandbox;
    const store = memoryStore();
    const pass = meteredPasses(sandbox, store);
    const nextSweep = (): Promise<Usage> => (clock.advance(HOUR_MS), pass('sweep'));
    for (const project of tenant.projects) project.scan('SCA', LIBRARIES);
    await pass('full');
    if (site.issues.length !== 20 * PROJECTS) throw new Error(`The first pass opened ${site.issues.length} tickets.`);
    const plain = perProject(await nextSweep());
    clock.advance(DAY_MS);
    const daily = perProject(await pass('sweep'));

    for (const project of tenant.projects) project.scan('SAST', findingsOf(CODE).slice(1));
    await pass('poll');
    await addClosedTickets(sandbox, openLedger(store));
    // The daily read goes through them all. The sweep after it still hears from Jira of the tickets that have closed.
    await pass('full');
    await nextSweep();
    return { plain, daily, withClosed: perProject(await nextSweep()) };
  });
}
