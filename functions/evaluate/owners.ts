/** Turns the addresses that rules give as `owner` into the source's user ids. */
import { intentsOf, shimmed, type Assessed } from '../lib/policy/decision.ts';
import { decideFirmly } from '../lib/policy/doubt.ts';
import { isAddress, ownerAddresses } from '../lib/policy/people.ts';
import { askingConditions } from '../lib/policy/questions.ts';
import type { Job } from '../lib/runtime/job.ts';
import { mayConcernOneItem } from '../lib/util/errors.ts';

/** The address that a decision still has in place of an id, and the rule that gives it. */
function addressIn({ decision }: Assessed): { address: string; rule: string } | undefined {
  return intentsOf(decision).flatMap(({ change, rule }) =>
    change.kind === 'owner' && isAddress(change.owner) ? [{ address: change.owner, rule }] : [],
  )[0];
}

/** The rest of the decision goes ahead, and the finding is decided again at the next pass. */
function withoutOwner({ input, decision }: Assessed): Assessed {
  const actions = decision.actions.filter((action) => action.kind !== 'triage' || action.change.kind !== 'owner');
  return { input, decision: { ...decision, ...shimmed(actions), inDoubt: true } };
}

/**
 * Decides again where an owner is wanted by address, so only those addresses are looked up. One that nobody has leaves
 * no work waiting, and lets a later rule give an owner. A source without users keeps the address.
 */
export async function withOwnerIds(job: Job, assessed: Assessed[]): Promise<Assessed[]> {
  const { policy, source } = job;
  if (!source.findUser) return assessed;
  const asking = askingConditions(policy);
  const ownerIds = new Map<string, string | undefined>();
  const failed = new Set<string>();

  async function lookUp(address: string): Promise<void> {
    try {
      ownerIds.set(address, await source.findUser?.(address, (message) => job.warn(message)));
    } catch (error) {
      if (!mayConcernOneItem(error)) throw error;
      failed.add(address);
      job.problem(
        'held',
        `The owner ${address} cannot be looked up, so findings wait for an owner. Let the token list users, or give "owner" as a user id. ${error.message}`,
      );
    }
  }

  async function settle(entry: Assessed): Promise<Assessed> {
    const wanted = addressIn(entry);
    if (!wanted) return entry;
    const { address, rule } = wanted;
    if (!ownerIds.has(address) && !failed.has(address)) await lookUp(address);
    if (failed.has(address)) return withoutOwner(entry);
    const input = { ...entry.input, ownerIds };
    const next = await settle({ input, decision: decideFirmly(policy, asking, input, job.now()) });
    if (!ownerIds.get(address))
      next.decision.skipped.push({ rule, action: 'set owner', why: `no user has the address ${address}` });
    return next;
  }

  const settled: Assessed[] = [];
  for (const entry of assessed) settled.push(await settle(entry));
  return settled;
}

/** The ids for all the addresses of a policy, as `PolicyInput` takes them. */
export async function allOwnerIds(job: Job): Promise<Map<string, string | undefined>> {
  const { policy, source } = job;
  const ownerIds = new Map<string, string | undefined>();
  for (const address of source.findUser ? ownerAddresses(policy) : [])
    ownerIds.set(address, await source.findUser?.(address, (message) => job.warn(message)));
  return ownerIds;
}
