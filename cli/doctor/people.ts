/** Checks the people that a policy names: owners in Polaris, groups in the directory, and assignees in Jira. */
import { readGroups } from '../../functions/directory/sync.ts';
import type { Jira } from '../../functions/lib/jira/api.ts';
import { findAssignable } from '../../functions/lib/jira/users.ts';
import { sourceTitle } from '../../functions/lib/model/source-kind.ts';
import { directorySettings } from '../../functions/lib/policy/directory.ts';
import { candidatesOf, isAddress, ownerAddresses, type Candidate } from '../../functions/lib/policy/people.ts';
import type { TicketRequest } from '../../functions/lib/policy/ticket.ts';
import type { Invocation } from '../../functions/lib/runtime/job.ts';
import { isPermanent, MissingScope } from '../../functions/lib/util/errors.ts';
import { plural } from '../../functions/lib/util/text.ts';
import { failed, ok, warning, type Check } from './check.ts';

/** By group: the members that `checkDirectory` has read. */
export type Members = Map<string, string[]>;

const SAMPLE_SIZE = 10;

export async function* checkOwners({ runtime, sources }: Invocation): AsyncGenerator<Check> {
  for (const source of sources.all) {
    const name = sourceTitle(source.id);
    for (const address of source.findUser ? ownerAddresses(runtime.policy) : []) {
      let why = `${name} has no enabled user ${address}.`;
      const id = await source.findUser?.(address, (message) => void (why = message));
      yield id ? ok(`The owner ${address} is the ${name} user ${id}.`) : failed(why);
    }
  }
}

export async function* checkDirectory(invocation: Invocation, members: Members): AsyncGenerator<Check> {
  const { policy } = invocation.runtime;
  const settings = directorySettings(policy);
  if (!settings) {
    if (policy.directory) yield warning('No "assignee" names a group, so the directory is never read.');
    return;
  }
  for (const [name, reading] of await readGroups(invocation, settings, settings.groups)) {
    if (reading instanceof Error) yield failed(reading.message);
    else if ('failure' in reading) yield failed(`The group "${name}": ${reading.failure}`);
    else {
      members.set(name, reading.members);
      const level = reading.members.length > 0 ? ok : failed;
      yield level(`The group "${name}" at ${settings.url} has ${plural(reading.members.length, 'active member')}.`);
    }
  }
}

async function checkPerson(jira: Jira, project: string, person: string, otherwise: string): Promise<Check> {
  const id = await findAssignable(jira, project, person);
  if (id) return ok(`"${person}" can be assigned issues in ${project}${isAddress(person) ? `, as ${id}` : ''}.`);
  const form = jira.isCloud ? 'an account id' : 'a user name';
  const hint =
    jira.isCloud && isAddress(person) ? ` The token's user may need Browse users and groups to find an address.` : '';
  return failed(
    `"${person}" cannot be assigned issues in ${project}, so ${otherwise}. Set "assignee" to the address or ${form} of someone with the Assignable User permission.${hint}`,
  );
}

async function checkMembers(jira: Jira, project: string, group: string, members: string[]): Promise<Check> {
  const sample = members.slice(0, SAMPLE_SIZE);
  const missing: string[] = [];
  for (const member of sample) if (!(await findAssignable(jira, project, member))) missing.push(member);
  const tried = `${sample.length < members.length ? 'the first' : 'the'} ${plural(sample.length, 'member')} of "${group}"`;
  const text = `Of ${tried}, ${sample.length - missing.length} can be assigned issues in ${project}.`;
  if (missing.length === 0) return ok(text);
  return missing.length < sample.length
    ? warning(`${text} Passed over: ${missing.join(', ')}.`)
    : failed(`${text} Check their permission Assignable User, and that Jira knows them by directory.userAttribute.`);
}

export async function* checkAssignee(
  jira: Jira,
  source: string,
  { project, assignee }: TicketRequest['settings'],
  members: Members,
): AsyncGenerator<Check> {
  const candidates = candidatesOf(assignee);
  const otherwise = candidates.length > 1 ? 'is passed over' : 'tickets would have no assignee';
  async function check(candidate: Candidate): Promise<Check | undefined> {
    if (typeof candidate === 'string') return checkPerson(jira, project, candidate, otherwise);
    const some = members.get(candidate.group);
    return some?.length ? checkMembers(jira, project, candidate.group, some) : undefined;
  }
  for (const candidate of candidates) {
    try {
      const result = await check(candidate);
      if (result) yield result.level === 'ok' ? result : { ...result, text: `${source}: ${result.text}` };
    } catch (error) {
      if (!(error instanceof MissingScope) && !isPermanent(error)) throw error;
      const name = typeof candidate === 'string' ? candidate : candidate.group;
      // A single id or user name is sent without a look-up, so its tickets do not wait for one.
      const level = typeof assignee === 'string' && !(jira.isCloud && isAddress(assignee)) ? warning : failed;
      yield level(`${source}: whether "${name}" can be assigned could not be checked. ${error.message}`);
    }
  }
}
