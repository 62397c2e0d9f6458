import { type Concern, concernOf } from '../../functions/lib/tickets/concerns.ts';
import { isReleased, type KnownProject, type Release } from '../../functions/lib/model/project.ts';
import type { Stored } from '../../functions/lib/model/store.ts';
import { isTicket, type TicketRecord } from '../../functions/lib/model/ticket.ts';
import { releaseCommand } from '../../functions/lib/runtime/job.ts';

/** The tickets of a project that wait for a person. Those of a project that has left are done with once it is released. */
export function ticketConcerns(
  project: KnownProject,
  records: Stored<TicketRecord>[],
  release: Release | undefined,
): (Concern & { identity: string })[] {
  const { departure } = project;
  if (departure && isReleased(release, departure.since)) return [];
  return records.flatMap(({ key: identity, value }) => {
    const concern = isTicket(value) ? concernOf(value, project, releaseCommand({ project })) : undefined;
    return concern ? [{ ...concern, identity }] : [];
  });
}
