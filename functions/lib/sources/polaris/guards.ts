import type { Change } from '../../model/change.ts';
import { type Condition, is, isNull } from '../../util/rsql.ts';

/** Narrows a write to findings that nobody has changed since they were read. Undefined is no guard. */
export type Guard = Condition | undefined;

/** Whether an untriaged finding has a status at all is not documented, and the spec spells it in two ways. */
export const UNTRIAGED = [
  is('triage:status', 'not-dismissed'),
  isNull('triage:status'),
  is('triage:status', 'not-reviewed'),
];

/** The guards to try in turn. A later one is used only on findings that a fresh read shows unchanged. */
export function guardsFor(change: Change): Guard[] {
  if (change.kind === 'status') return UNTRIAGED;
  if (change.kind === 'dismiss')
    return change.from === 'to-be-fixed' ? [is('triage:status', 'to-be-fixed')] : UNTRIAGED;
  if (change.kind === 'withdraw') return [is('triage:status', 'dismissed')];
  if (change.kind === 'undo' && change.back)
    return [is('triage:status', change.of === 'dismiss' ? 'dismissed' : 'to-be-fixed')];
  if (change.kind === 'fixBy' && change.from === undefined)
    return [is('derived:fix-by-status', 'not-set'), isNull('triage:fix-by')];
  // Filters on a date and on the owner are documented, but have not been seen to work in a triage call.
  if (change.kind === 'fixBy') return [is('triage:fix-by', new Date(change.from ?? 0).toISOString()), undefined];
  if (change.kind === 'owner') return [isNull('triage:owner'), undefined];
  return [undefined];
}
