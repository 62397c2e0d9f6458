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
  /** The changes through the API that wait for `approve`. */
  heldForApproval: ('dismissed' | 'to-be-fixed' | 'fix-by')[] = [];
  /** A change that needs approval is refused without a comment. */
  needsComment = false;
  /** Every change that was held, oldest first. */
  readonly requests: { id: string; values: TriageValues }[] = [];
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

  /** A short way to hold dismissals alone. */
  set needsApproval(holdsDismissals: boolean) {
    this.heldForApproval = holdsDismissals ? ['dismissed'] : [];
  }

  holds(values: TriageValues): boolean {
    const asked = {
      dismissed: values['dismissal-reason'],
      'to-be-fixed': values.status === 'to-be-fixed',
      'fix-by': values['fix-by'],
    };
    return this.heldForApproval.some((kind) => asked[kind]);
  }

  request(id: string, values: TriageValues): void {
    if (!this.holds(values)) return this.set(id, values, TOKEN_USER);
    this.requests.push({ id, values });
    this.pending.set(id, { ...this.pending.get(id), ...values });
    return undefined;
  }

  approve(id: string): void {
    const values = this.pending.get(id);
    if (values) this.set(id, values);
    this.pending.delete(id);
  }
}
