/** Draws histories: rounds of changes, faults and the product's work. */
import * as fc from 'fast-check';
import { DAY, MINUTE } from '../support/world.ts';
import { below, oneOf, step } from './draw.ts';
import { jiraSetups } from './machine/jira.ts';

const project = oneOf(0, 0, 0, 1);
const finding = below(10);
const scan = {
  project,
  tool: oneOf('SAST', 'SCA'),
  /** One bit for each finding. */
  mask: below(1024),
  fails: oneOf(false, false, false, false, false, true),
};
const release = oneOf('release/1', 'release/1', 'release/1', 'release/2');

/** See changes.ts. */
const CHANGES = [
  step(10, 'scan', scan),
  step(5, 'scan', { ...scan, branch: release }),
  step(1, 'deleteBranch', { project, branch: release }),
  step(2, 'lateCve', { project, finding: below(4), branch: oneOf(undefined, undefined, 'release/1') }),
  step(3, 'wait', { ms: oneOf(MINUTE, 10 * MINUTE, DAY, 9 * DAY, 35 * DAY) }),
  step(4, 'triage', { project, finding, edit: oneOf('dismiss', 'dismiss', 'to-be-fixed', 'fix-by') }),
  step(4, 'move', {
    ticket: below(12),
    resolution: oneOf('Done', 'Done', "Won't Do", 'False Positive'),
    tells: fc.boolean(),
  }),
  step(1, 'loseLedger'),
  step(1, 'restoreLedger', { percentBack: below(70) }),
  step(5, 'alter', {
    project,
    finding: oneOf(1, 2, 3, 3, 3, 7, 9),
    what: oneOf('severity', 'severity', 'line', 'upgrade'),
    /** The product has had a quiet pass just before, so it is known to have seen the finding as it was. */
    afterQuietPass: fc.boolean(),
  }),
  step(1, 'recreateProject', { project }),
  step(1, 'changeDefaultBranch', { project, name: oneOf('main', 'trunk'), deletesOld: fc.boolean() }),
  step(1, 'migrate'),
];

/** See faults.ts. */
const faultsOf = (someOf) => [
  step(8, 'crash', { in: below(30), after: fc.boolean() }),
  step(8, 'answer', {
    target: someOf('scannerReads', 'scannerWrites', 'reads', 'creates', 'creates', 'comments', 'changes'),
    answer: oneOf('429', '429 for long', '500', '500', 'html', 'html', 'drop', 'drop', 'drop', 'hang'),
    afterEffect: fc.boolean(),
    skip: oneOf(0, 0, 1, 3),
    times: oneOf(1, 1, 3),
  }),
  step(2, 'partial', { service: oneOf('dynamo', 'sqs', 'jira'), times: oneOf(1, 2, 3) }),
  step(1, 'shift'),
  step(1, 'refuseTicket', { finding: below(4), answer: oneOf('403', '500', 'drop') }),
  step(1, 'refuseTriage', { project, finding, status: oneOf(400, 500) }),
  step(3, 'killToken', { service: someOf('jira', 'jira', 'jira', 'scanner') }),
];

const work = fc.record({
  start: oneOf('poll', 'poll', 'sweep', 'sweep', 'webhook', 'nothing'),
  /** A second start, once the first has led to this many calls. */
  next: oneOf('nothing', 'nothing', 'nothing', 'poll', 'sweep', 'webhook'),
  nextAfterCalls: below(100),
  /** How many messages are delivered before the next round. The others are delayed. */
  deliveries: oneOf(1, 2, 100, 100, 100, 100),
  mishap: oneOf('none', 'none', 'none', 'lose', 'repeat'),
  mishapAtDelivery: below(4),
});

/** A source can have steps of its own, and lack shared steps and targets of faults. */
function roundsOf({ lacks = [], steps = [] }) {
  const someOf = (...values) => oneOf(...values.filter((value) => !lacks.includes(value)));
  const anyOf = (all) => fc.oneof(...all.filter(({ name }) => !lacks.includes(name)));
  const changes = (minLength) => fc.array(anyOf([...CHANGES, ...steps]), { minLength, maxLength: 5, size: 'max' });
  const faults = (minLength) => fc.array(anyOf(faultsOf(someOf)), { minLength, maxLength: 2, size: 'max' });
  const forgets = anyOf(CHANGES.filter(({ name }) => name.endsWith('Ledger')));
  return {
    rounds: fc.array(fc.record({ changes: changes(0), faults: faults(0), work }), { maxLength: 16, size: 'max' }),
    /** Each of these rounds is followed by a plan and a full pass, which no fault strikes. */
    plannedRounds: fc.tuple(
      fc.record({ after: fc.constant('changes'), changes: changes(3) }),
      fc.record({
        after: fc.constant('faults'),
        changes: changes(3),
        faults: faults(1),
        work,
        losesMessages: fc.boolean(),
      }),
      fc.record({
        after: fc.constant('a lost or restored ledger'),
        changes: fc.tuple(changes(0), forgets).map((drawn) => drawn.flat()),
      }),
    ),
  };
}

export const historiesOf = (source) =>
  fc.record({
    setup: fc.record({
      /** Decides the order of calls, and every random number that the product draws. */
      seed: fc.noShrink(below(2 ** 31)),
      /** How many invocations may run at once. */
      width: oneOf(1, 3, 8, 8),
      /** Otherwise scans of release branches must have no effect. */
      watchesReleases: oneOf(false, true),
      scanner: source.setups,
      jira: jiraSetups,
    }),
    ...roundsOf(source),
  });
