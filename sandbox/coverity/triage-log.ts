import type { Clock } from '../clock.ts';
import { uuidOf } from './issues.ts';

export const TOKEN_USER = uuidOf('token');
export const PERSON = uuidOf('person');

export type Values = Partial<Record<'DISMISS' | 'OWNER' | 'COMMENTARY', string | null>>;

export interface Item {
  at: number;
  author: string;
  values: Values;
  approval?: 'REQUESTED' | 'USER_APPROVED' | 'USER_REJECTED' | 'SYSTEM_APPROVED';
}

export interface State {
  /** As the filter of a list spells it. */
  status: string;
  owner?: string;
  /** The dismissal that waits for an approver. */
  requested?: string;
}

function statusOf(value: string): string {
  return value === 'NOT_DISMISSED' ? 'not-triaged' : value.toLowerCase().replaceAll('_', '-');
}

/** The triage of one project's issues. It holds for all branches. */
export class TriageLog {
  /** The token's dismissals are then only requests. A person's here are an administrator's. */
  needsApproval = false;
  readonly #items = new Map<string, Item[]>();
  readonly #clock: Clock;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  /** Oldest first. */
  history(key: string): Item[] {
    return this.#items.get(key) ?? [];
  }

  current(key: string, asOf = Infinity): State {
    let [status, owner, requested]: [string, string?, string?] = ['NOT_DISMISSED'];
    for (const { values, approval } of this.history(key).filter(({ at }) => at <= asOf)) {
      if (values.OWNER !== undefined) owner = values.OWNER ?? undefined;
      if (approval === 'REQUESTED') requested = values.DISMISS ?? undefined;
      else if (approval === 'USER_REJECTED') requested = undefined;
      else if (approval === 'USER_APPROVED') [status, requested] = [requested ?? status, undefined];
      else if (values.DISMISS) [status, requested] = [values.DISMISS, undefined];
    }
    return { status: requested ? 'dismiss-requested' : statusOf(status), owner, requested };
  }

  set(key: string, values: Values, author = PERSON): Item {
    const isHeld = this.needsApproval && author === TOKEN_USER;
    const approval = isHeld ? 'REQUESTED' : 'SYSTEM_APPROVED';
    return this.#add(key, { author, values, approval: values.DISMISS?.startsWith('DISMISSED') ? approval : undefined });
  }

  /** An approver answers every request that waits. */
  answerAll(approval: 'USER_APPROVED' | 'USER_REJECTED'): void {
    for (const key of this.#items.keys())
      if (this.current(key).requested) this.#add(key, { author: PERSON, values: {}, approval });
  }

  #add(key: string, item: Omit<Item, 'at'>): Item {
    const added = { ...item, at: this.#clock.now() };
    this.#items.set(key, [...this.history(key), added]);
    return added;
  }
}
