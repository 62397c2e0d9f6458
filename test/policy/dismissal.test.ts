import { describe, expect, test } from 'vitest';
import { decide } from '../../functions/lib/policy/decide.ts';
import { dismissalTerm, dismissalVerdict, endedDismissal } from '../../functions/lib/policy/dismissal.ts';
import { afterTriage } from '../../functions/lib/policy/effect.ts';
import { finding, NOW, policyWith } from '../support/findings.ts';

const DAY = 86_400_000;

describe("a rule's dismissal", () => {
  const policy = policyWith([
    { name: 'mild', when: { severity: 'low' }, triage: { dismiss: 'intentional', comment: 'Fine.', expires: '30d' } },
    { triage: { status: 'to-be-fixed', fixBy: '90d' }, ticket: true },
  ]);
  function assess(facts, now) {
    const expired = endedDismissal(policy, { ...facts, finding: facts.perBranch[0], now }, facts.history);
    const input = { ...facts, expired };
    return { input, decision: decide(policy, input, now) };
  }
  const mild = { perBranch: [finding({ severity: 'low' })], isNew: true, history: [], fieldsBeingSet: [] };
  const { input: dismissed } = afterTriage(assess(mild, NOW), NOW);
  const term = { rule: 'mild', until: NOW + 30 * DAY };

  test('shows on the finding after triage, and lasts for its time', () => {
    expect(dismissed.perBranch[0].triage).toMatchObject({ status: 'dismissed', dismissalReason: 'intentional' });
    expect(dismissed.history).toMatchObject([{ change: { kind: 'dismiss' }, at: NOW, wasNew: true }]);
    expect([dismissalTerm(mild), dismissalTerm(dismissed)]).toEqual([undefined, term]);
  });

  test.each([
    ['expiry', 'low', NOW + 30 * DAY],
    ['severity', 'high', NOW + DAY],
  ])('is known to have ended by %s, before and after it is withdrawn', (endedBy, severity, now) => {
    const perBranch = [{ ...dismissed.perBranch[0], severity }];
    const before = assess({ ...dismissed, perBranch, isWorsened: severity !== 'low' }, now);
    const after = afterTriage(before, now);
    expect([dismissalTerm(before.input), dismissalTerm(after.input)]).toEqual([
      { ...term, endedBy },
      { ...term, endedBy },
    ]);
    expect(after.input.expired).toBeUndefined();
    expect(after.input.perBranch[0].triage).toMatchObject({
      status: 'to-be-fixed',
      dismissalReason: undefined,
      fixBy: Date.parse('2026-05-31T23:59:59Z'),
    });
    expect(after.decision.actions.map(({ kind }) => kind)).toEqual(['ticket']);
    expect(assess(after.input, now).decision.actions.map(({ kind }) => kind)).toEqual(['ticket']);
  });

  test('has no term once a person has reversed it', () => {
    expect(dismissalTerm({ ...dismissed, perBranch: mild.perBranch })).toBeUndefined();
  });
});

describe('the limits on dismissals', () => {
  const PASS = 'dismissalsPerProjectPerPass';
  const limits = { [PASS]: 10, dismissalsPerDay: 20 };
  const hold = { policyHash: 'now', since: NOW, count: 15, limit: PASS, message: 'Held.' };

  test.each([
    ['fit up to both limits', { count: 10, usedToday: 10 }, { outcome: 'within-limit' }],
    ['hold what exceeds a pass', { count: 11 }, { outcome: 'held', limit: PASS }],
    ['hold what exceeds the day', { count: 10, usedToday: 11 }, { outcome: 'held', limit: 'dismissalsPerDay' }],
    ['keep a hold for fewer', { count: 1, hold }, { outcome: 'held', limit: PASS, standingHold: hold }],
    [
      'ignore an earlier release',
      { count: 15, hold, release: { at: NOW - 1 } },
      { outcome: 'held', limit: PASS, standingHold: hold },
    ],
    ['yield to a release', { count: 15, hold, release: { at: NOW }, usedToday: 20 }, { outcome: 'released' }],
    ['hold more than were released', { count: 16, hold, release: { at: NOW } }, { outcome: 'held', limit: PASS }],
    ['count again under a new policy', { count: 1, hold, policyHash: 'next' }, { outcome: 'within-limit' }],
  ])('%s', (_, facts, verdict) => {
    expect(dismissalVerdict({ limits, policyHash: 'now', ...facts })).toEqual(verdict);
  });
});
