/** A condition of the policy that only the source can judge. */

export interface Question {
  kind: 'standard' | 'filter';
  text: string;
  /** Under `not`, where a "no" makes something happen and so must not be mistaken for a missing value. */
  negated: boolean;
}

/** Where a finding keeps the answer. */
export function answerKey({ kind, text }: Pick<Question, 'kind' | 'text'>): string {
  return `${kind} ${text}`;
}
