import type { Clock } from '../clock.ts';
import { uuidFor } from './issues.ts';

export type TriageValues = Record<string, string | boolean | null>;

export interface Transaction {
  at: number;
  author: string;
  values: TriageValues;
}

export const TOKEN_USER = uuidFor('token user');
export const PERSON = uuidFor('person');

/** Fills in what Polaris derives from a change of status or dismissal reason. */
function completed(values: TriageValues): TriageValues {
  if (values['dismissal-reason']) return { ...values, status: 'dismissed', 'is-dismissed': true };
  return values.status ? { ...values, 'dismissal-reason': 'unset', 'is-dismissed': false } : values;
}

/** One project's triage, which all its branches share. */
export class TriageLog {
  /** Dismissals through the API wait for `approve`. */
  needsApproval = false;
  readonly pending = new Map<string, TriageValues>();
  readonly #clock: Clock;
  readonly #transactions = new Map<string, Transaction[]>();

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  /** Oldest first. */
  history(id: string): Transaction[] {
    return this.#transactions.get(id) ?? [];
  }

  current(id: string): TriageValues {
    return Object.fromEntries(this.history(id).flatMap(({ values }) => Object.entries(values)));
  }

  /** A person's change, unless another author is named. */
  set(id: string, values: TriageValues, author = PERSON): void {
    this.#transactions.set(id, [...this.history(id), { at: this.#clock.now(), author, values: completed(values) }]);
  }

  request(id: string, values: TriageValues): void {
    if (this.needsApproval && values['dismissal-reason']) this.pending.set(id, values);
    else this.set(id, values, TOKEN_USER);
  }

  approve(id: string): void {
    const values = this.pending.get(id);
    if (values) this.set(id, values);
    this.pending.delete(id);
  }
}
