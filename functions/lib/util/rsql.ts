import type { ExpressionNode } from '@rsql/ast';
import rsql from '@rsql/builder';
import { emit } from '@rsql/emitter';

export type Condition = ExpressionNode;

export function is(key: string, value: string): Condition {
  return rsql.eq(key, value);
}

export function isIn(key: string, values: readonly string[]): Condition {
  return rsql.in(key, [...values]);
}

export function isNull(key: string): Condition {
  return rsql.comparison(key, '=null=', 'true');
}

const QUOTING = { preferredQuote: "'", optimizeQuotes: false } as const;

/** At most two conditions: Polaris gives status 500 for some filters with more. */
export function filter(first: Condition, second?: Condition): string {
  return emit(second ? rsql.and(first, second) : first, QUOTING);
}

export function either(first: Condition, second: Condition): Condition {
  return rsql.or(first, second);
}
