import { describe, expect, test } from 'vitest';
import { ticketOf } from '../../functions/lib/policy/decision.ts';
import { decision, finding, NOW } from '../support/findings.ts';

const DAY = 86_400_000;
const DISMISS = { name: 'dismiss', when: { tool: 'sast' }, triage: { dismiss: 'intentional', comment: 'Fine.' } };
const TICKET = { name: 'ticket', ticket: true };
const STATUS = { name: 'status', triage: { status: 'to-be-fixed' } };
const kinds = ({ actions }) => actions.map((action) => action.change?.kind ?? action.kind);
const made = (kind, more = {}) => ({ change: { kind }, rule: kind, reason: '', at: NOW - DAY, wasNew: false, ...more });

describe('rules', () => {
  test('every matching rule applies, and the earlier wins', () => {
    const result = decision([
      { triage: { fixBy: '10d' } },
      { triage: { fixBy: '20d', status: 'to-be-fixed' } },
      TICKET,
    ]);
    expect(kinds(result)).toEqual(['fixBy', 'status', 'ticket']);
    expect(result.actions[0]).toMatchObject({
      rule: 'rule-1',
      reason: 'applies to every finding',
      change: { fixBy: Date.parse('2026-03-12T23:59:59Z') },
    });
  });

  test('a later rule sees the deadline of an earlier one', () => {
    expect(kinds(decision([{ triage: { fixBy: '3d' } }, { when: { fixByStatus: 'due-soon' }, ticket: true }]))).toEqual(
      ['fixBy', 'ticket'],
    );
  });

  test('stop ends the reading, and a disabled rule is not read', () => {
    expect(kinds(decision([{ ...STATUS, stop: true }, TICKET]))).toEqual(['status']);
    expect(kinds(decision([{ ...STATUS, stop: true, enabled: false }, TICKET]))).toEqual(['ticket']);
  });

  test.each([{ excluded: true }, { triage: { status: 'dismissed' } }])('none is read for %j', (changes) => {
    expect(kinds(decision([STATUS, TICKET], finding(changes)))).toEqual([]);
  });

  test('waiting work is not unmatched by the changes that went with it', () => {
    const rules = [{ when: { status: 'not-triaged' }, triage: { status: 'to-be-fixed' }, ticket: true }];
    const triaged = finding({ triage: { status: 'to-be-fixed' } });
    expect(kinds(decision(rules, triaged, { fieldsBeingSet: ['status'] }))).toEqual(['ticket']);
    expect(kinds(decision(rules, triaged))).toEqual([]);
  });
});

test('waiting work does not blind later rules, or a dismissing one, to the changes that went with it', () => {
  const rules = [
    { triage: { fixBy: '30d' } },
    { ...DISMISS, when: { fixByStatus: 'not-set' } },
    { when: { fixByStatus: 'not-set' }, ticket: true },
  ];
  expect(kinds(decision(rules, finding(), { fieldsBeingSet: ['fixBy'] }))).toEqual(['fixBy']);
  expect(kinds(decision(rules, finding({ triage: { fixBy: NOW + DAY } }), { fieldsBeingSet: ['fixBy'] }))).toEqual([]);
});

describe('people win', () => {
  const everything = [
    {
      triage: {
        status: 'to-be-fixed',
        owner: '7bcceca3-fa5a-46c9-867c-a1bd8e266107',
        fixBy: '30d',
        comment: 'Set by policy.',
      },
    },
  ];

  test.each([
    ['set', { status: 'other', owner: 'someone', fixBy: NOW }, []],
    ['cleared', { touched: ['status', 'owner', 'fixBy'] }, []],
    ['reversed', {}, [made('status'), made('owner'), made('fixBy')]],
  ])('what a person %s stays, and gets no comment', (_, triage, history) => {
    expect(kinds(decision(everything, finding({ triage }), { history }))).toEqual([]);
    expect(kinds(decision(everything))).toEqual(['status', 'owner', 'fixBy']);
  });
});

describe('a dismissal', () => {
  test('ends the reading', () => {
    expect(kinds(decision([DISMISS, TICKET]))).toEqual(['dismiss']);
  });

  test.each([
    ['an earlier rule gave it a ticket', [TICKET, DISMISS], {}, {}],
    [
      'an earlier rule gave it a ticket',
      [{ ...TICKET, when: { delta: 'new' } }, DISMISS],
      {},
      { ticketedBy: 'ticket' },
    ],
    ['an earlier rule gave it a ticket', [DISMISS], {}, { ticketedBy: 'a rule since renamed' }],
    ['an earlier rule gave it a status', [STATUS, DISMISS], {}, {}],
    ['a person set its status', [DISMISS], { triage: { status: 'to-be-fixed' } }, {}],
    ['a person set its status', [DISMISS], { triage: { touched: ['status'] } }, {}],
    [
      'a person set its status',
      [DISMISS, STATUS],
      { triage: { status: 'to-be-fixed', statusSetAt: NOW } },
      { history: [made('status')] },
    ],
    ['its dismissal was reversed or never approved', [DISMISS], {}, { history: [made('dismiss')] }],
    [
      'its dismissal was reversed or never approved',
      [DISMISS],
      {},
      { history: [made('dismiss', { pending: true, at: NOW - 8 * DAY })] },
    ],
    ['its dismissal has expired', [DISMISS], {}, { history: [made('dismiss'), made('withdraw')] }],
  ])('is skipped when %s, and later rules apply', (why, rules, changes, subject) => {
    const result = decision([...rules, { triage: { fixBy: '30d' } }], finding(changes), subject);
    expect(result.skipped).toEqual([{ rule: 'dismiss', action: 'dismiss', why }]);
    expect(kinds(result)).toContain('fixBy');
    expect(kinds(result)).not.toContain('dismiss');
  });

  test('that awaits approval ends the reading without being sent again', () => {
    expect(kinds(decision([DISMISS, TICKET], finding(), { history: [made('dismiss', { pending: true })] }))).toEqual(
      [],
    );
  });

  test('overrides a status that a later rule set', () => {
    const result = decision([DISMISS, STATUS], finding({ triage: { status: 'to-be-fixed' } }), {
      history: [made('status')],
    });
    expect(result.actions).toMatchObject([{ change: { kind: 'dismiss', from: 'to-be-fixed' } }]);
  });

  test('must match on every watched branch', () => {
    const perBranch = [finding(), finding({ branch: { id: 'r', name: 'release' } })];
    expect(kinds(decision([{ ...DISMISS, when: { branch: 'main' } }, TICKET], finding(), { perBranch }))).toEqual([
      'ticket',
    ]);
  });
});

describe('a deadline', () => {
  test.each([
    ['counts from first detection to the end of that day', '30d', NOW - 10 * DAY, 'UTC', '2026-03-22T23:59:59Z'],
    ['gives an old finding the grace period', '30d', NOW - 100 * DAY, 'UTC', '2026-03-09T23:59:59Z'],
    ['gives no more grace than its own length', '2d', NOW - 100 * DAY, 'UTC', '2026-03-04T23:59:59Z'],
    ['follows the time zone across a clock change', '30d', NOW, 'America/New_York', '2026-04-02T03:59:59Z'],
    ['counts from today without a date', { high: '30d' }, undefined, 'UTC', '2026-04-01T23:59:59Z'],
  ])('%s', (_, fixBy, firstDetectedAt, timeZone, expected) => {
    expect(
      decision([{ triage: { fixBy } }], finding({ firstDetectedAt }), { policy: { timeZone } }).actions[0].change.fixBy,
    ).toBe(Date.parse(expected));
  });

  test('is not set for a severity that has none', () => {
    expect(kinds(decision([{ triage: { fixBy: { critical: '7d' } } }]))).toEqual([]);
  });
});

describe('a ticket', () => {
  test('takes each setting from the rule, then the first matching route, then jira', () => {
    const routes = [
      { when: { application: 'other' }, project: 'NO' },
      { when: { application: 'shop' }, project: 'PAY', priority: 'Low', fields: { Team: 'Payments' } },
      { project: 'LATER', assignee: 'someone', fields: { Team: 'Nobody', Notes: 'Hello' } },
    ];
    expect(
      ticketOf(decision([{ ticket: { priority: 'Highest' } }], finding(), { policy: { routes } })).settings,
    ).toEqual({
      project: 'PAY',
      issueType: 'Bug',
      priority: 'Highest',
      assignee: 'someone',
      fields: { Team: 'Payments', Notes: 'Hello' },
    });
  });

  test('is not wanted again for a finding that has one', () => {
    expect(decision([TICKET], finding(), { ticketedBy: 'ticket' }).actions).toEqual([]);
  });
});
