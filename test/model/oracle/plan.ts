/**
 * The promise that `plan` says what `run` does: a full pass that no fault strikes makes exactly the writes that the plan
 * before it listed. The writes are read from the sandbox and from the triage in the ledger, never from the product's events.
 */
import { coveredBy, isWrite } from '../../support/world.ts';

const LINK = /^Tracked in Jira as ([A-Z]+-\d+)/;
/** Once for each site, a comment finds out whether a call that counted no change was held for approval. No plan can foresee it. */
const TRIAL = /^(null$|polaris-triage checked at)/;
const TRIAGE_KINDS = new Set(['status', 'dismiss', 'owner', 'fixBy', 'comment', 'withdraw', 'link']);

/** By the first word of its mark: the kind of step that posts a comment. A transition's comment is part of the transition. */
const COMMENTS = {
  close: 'close',
  reopen: 'reopen',
  joined: 'join',
  overdue: 'escalate',
  stranded: 'strand',
  worsened: 'refresh',
  upgrade: 'refresh',
  exploited: 'refresh',
  progress: 'refresh',
};
/** The kinds of step that may write each field of an existing ticket. */
const FIELDS = {
  summary: ['refresh'],
  description: ['refresh'],
  duedate: ['refresh'],
  labels: ['escalate'],
  priority: ['join', 'refresh', 'escalate'],
};
/** The kinds of step that post at most one comment each. */
const COMMENT_ONCE = ['close', 'reopen', 'escalate', 'strand'];
/** The writes to Jira whose effects are compared. Any other write is a difference by itself. */
const KNOWN_REQUEST = /^(POST .*\/issue\/(bulk|\d+\/(comment|transitions))|PUT .*\/issue\/\d+(\/properties\/[^/]+)?)$/;

/** What `list` has more often than `other` does. */
function beyond(list, other) {
  const left = [...other];
  return list.filter((item) => !left.includes(item) || !left.splice(left.indexOf(item), 1));
}

const listed = (ids) => ids.toSorted().join(', ');

/** A change to a finding's triage. A comment that goes with a value is part of that change. */
function describeTriage({ status, dismissalReason, owner, fixBy, comment }) {
  const changes = [
    status &&
      { dismissed: `dismiss as ${dismissalReason}`, 'to-be-fixed': 'status', 'not-triaged': 'withdraw' }[status],
    owner && 'owner',
    fixBy && `fix by ${new Date(fixBy).toISOString().slice(0, 10)}`,
  ].filter(Boolean);
  if (changes.length > 0) return changes;
  if (TRIAL.test(comment)) return [];
  return [LINK.test(comment) ? `link to ${LINK.exec(comment)[1]}` : 'comment'];
}

/** All that the product has written to any finding's triage, in the scanner or in the ledger. */
function triageWrites({ scanner, dynamo }) {
  const stored = dynamo
    .storedTriage()
    // For a scanner that stores triage, the ledger adds only the deadlines, and has a copy of the rest.
    .filter(({ fixBy }) => !scanner.writes || fixBy);
  return [...(scanner.writes?.() ?? []), ...stored].flatMap(({ projectId, id, ...change }) =>
    describeTriage(change).map((what) => JSON.stringify([projectId, id, what])),
  );
}

const parsed = (property) => (typeof property === 'string' ? JSON.parse(property) : property);
const markOf = (comment) => parsed(comment.properties.find(({ key }) => key === 'polaris-triage').value).mark;
const projectIdOf = (ticket) => parsed(ticket.properties['polaris-triage']).projectId;

/** The writes to one ticket since `before`, each with the kinds of step that may make the write. */
function ticketWrites(ticket, before, requests) {
  const isDone = (index) => ticket.trail[index] === 'Done';
  const moves = [...ticket.trail.keys()]
    .filter((index) => index >= before.moves && isDone(index) !== isDone(index - 1))
    .map((index) => (isDone(index) ? 'close' : 'reopen'));
  const own = requests.filter(({ method, path }) => method === 'PUT' && `${path}/`.includes(`/issue/${ticket.id}/`));
  const comments = ticket.comments
    .slice(before.comments)
    .map((comment) => markOf(comment).split('-')[0])
    .filter((word) => word !== 'transition');
  const writes = [
    ...moves.map((kind) => ({ what: `a transition to ${kind} it`, kinds: [kind] })),
    ...ticket.trail
      .slice(before.moves)
      .map((status) => ({ what: `the status ${status}`, kinds: [], alsoBy: ['close', 'reopen'] })),
    ...comments.map((word) => ({ what: `a comment (${word})`, kinds: [COMMENTS[word]] })),
    ...own.flatMap(({ path, body }) =>
      path.includes('/properties/')
        ? [{ what: 'its list of findings', kinds: ['join'], alsoBy: ['disown'] }]
        : Object.keys({ ...body.fields, ...body.update }).map((field) => ({
            what: `its ${field}`,
            kinds: FIELDS[field] ?? [],
          })),
    ),
  ];
  return { moves, comments, writes };
}

/** `steps` are those of one ticket, in their order. */
function compareTicket(ticket, before, requests, steps) {
  const { moves, comments, writes } = ticketWrites(ticket, before, requests);
  // Both tell a ticket of findings that have joined: `announce` finishes a `join` of an earlier pass.
  const kinds = steps.map(({ kind }) => (kind === 'announce' ? 'join' : kind));
  const madeKinds = writes.flatMap((write) => write.kinds);
  const commentKinds = comments.map((word) => COMMENTS[word]).filter((kind) => COMMENT_ONCE.includes(kind));
  const gained = beyond(coveredBy(ticket), before.findings);
  const idsOf = (...some) =>
    steps.filter(({ kind }) => some.includes(kind)).flatMap(({ findings }) => findings.map(({ id }) => id));
  // A first move to where the ticket already is finishes or takes back an earlier move, with a comment alone.
  const lastMove = ticket.trail[before.moves - 1] === 'Done' ? 'close' : 'reopen';
  const plannedMoves = kinds
    .filter((kind) => kind === 'close' || kind === 'reopen')
    .filter((kind, index) => index > 0 || kind !== lastMove);
  return [
    // Findings are moved off a closed ticket in the ledger. Only those that stay on the ticket cause a write.
    ...beyond(kinds, madeKinds)
      .filter((kind) => kind !== 'disown')
      .map((kind) => `listed, not made: ${kind}`),
    ...beyond(commentKinds, kinds)
      .filter((kind) => kinds.includes(kind))
      .map((kind) => `made, not listed: another comment (${kind})`),
    ...writes
      .filter((write) => ![...write.kinds, ...(write.alsoBy ?? [])].some((kind) => kinds.includes(kind)))
      .map(({ what }) => `made, not listed: ${what}`),
    ...beyond(idsOf('join'), coveredBy(ticket)).map((id) => `listed, not made: join of ${id}`),
    ...beyond(gained, idsOf('join', 'announce', 'disown')).map((id) => `made, not listed: join of ${id}`),
    ...(plannedMoves.join() === moves.join()
      ? []
      : [`transitions listed: [${plannedMoves.join()}], made: [${moves.join()}]`]),
  ].map((difference) => `${ticket.key}: ${difference}`);
}

const compare = (planned, made) => [
  ...beyond(planned, made).map((what) => `listed, not made: ${what}`),
  ...beyond(made, planned).map((what) => `made, not listed: ${what}`),
];

/** The steps of a plan that the next pass is to perform. */
export const dueSteps = (steps) =>
  steps.filter(({ kind, fitsToday, isHeld }) => kind !== 'skip' && fitsToday !== false && !isHeld);

/**
 * Records the state before a pass. Returns a function that compares the pass with the plan's `dueSteps`. That function returns
 * the `differences`, and the tickets that are `excused` from the comparison.
 */
export function watchPass(machine) {
  const { site, jira, dynamo, scanner } = machine;
  const triageBefore = triageWrites(machine);
  const requestsBefore = jira.log.length;
  const unanswered = dynamo.unansweredTriage();
  const ticketsBefore = new Map(
    site.issues.map((ticket) => [
      ticket,
      { moves: ticket.trail.length, comments: ticket.comments.length, findings: coveredBy(ticket) },
    ]),
  );

  return (steps) => {
    const nameOf = (projectId) => dynamo.read('projects', projectId)?.name;
    const projectOf = ({ project }) => project.split('/').at(-1);
    const idsOf = ({ findings }) => findings.map(({ id }) => id);
    const opened = site.issues.filter((ticket) => !ticketsBefore.has(ticket));
    const describeNew = (ticket) => `a ticket in ${nameOf(projectIdOf(ticket))} for ${listed(coveredBy(ticket))}`;
    const describeStep = (step) => `a ticket in ${projectOf(step)} for ${listed(idsOf(step))}`;
    /** A step on a ticket that this pass opens can name the ticket only by its findings. */
    const keyOf = (step) =>
      step.ticket ??
      opened.find(
        (ticket) => nameOf(projectIdOf(ticket)) === projectOf(step) && coveredBy(ticket).includes(idsOf(step)[0]),
      )?.key;

    function triageOf(step) {
      const { kind, action, linksBack } = step;
      // A link that is still owed names its ticket in its reason.
      const link = `link to ${kind === 'link' ? /[A-Z]+-\d+/.exec(step.reason) : keyOf(step)}`;
      const changes = { fixBy: action, dismiss: action.replace(/ for .*/, ''), link };
      const own = [...(TRIAGE_KINDS.has(kind) ? [changes[kind] ?? kind] : []), ...(linksBack ? [link] : [])];
      return idsOf(step).flatMap((id) => own.map((what) => `${projectOf(step)} ${id}: ${what}`));
    }
    const triaged = beyond(triageWrites(machine), triageBefore).map((write) => JSON.parse(write));
    const triageMade = triaged.map(([projectId, id, what]) => `${nameOf(projectId)} ${id}: ${what}`);
    // A plan cannot know that a change will wait for an approver, and lists the ticket's moves as if the change were made.
    const waiting = triaged.filter(
      ([projectId, id, what]) => !what.startsWith('link') && scanner.awaitsApproval?.(projectId, id),
    );
    const excused = site.issues.filter((ticket) =>
      waiting.some(([projectId, id]) => projectId === projectIdOf(ticket) && coveredBy(ticket).includes(id)),
    );

    // A person's close dismisses a finding only once its status is known to be the policy's, which may take another pass.
    const unsure = [...waiting, ...unanswered].filter(([, , what]) => what === 'status');
    const isForeseeable = (write) =>
      !unsure.some(([projectId, id]) => write === `${nameOf(projectId)} ${id}: dismiss as false-positive`);

    const requests = jira.log
      .slice(requestsBefore)
      .filter((exchange) => isWrite(exchange) && exchange.reply?.status < 300)
      .map(({ request }) => request);
    const onTickets = steps.filter(({ kind }) => kind !== 'ticket' && !TRIAGE_KINDS.has(kind));
    const differences = [
      ...requests
        .map(({ method, path }) => `${method} ${path}`)
        .filter((request) => !KNOWN_REQUEST.test(request))
        .map((request) => `made, not listed: ${request}`),
      ...compare(steps.flatMap(triageOf).filter(isForeseeable), triageMade.filter(isForeseeable)),
      ...compare(steps.filter(({ kind }) => kind === 'ticket').map(describeStep), opened.map(describeNew)),
      ...beyond(site.issues, excused).flatMap((ticket) =>
        compareTicket(
          ticket,
          ticketsBefore.get(ticket) ?? { moves: 1, comments: 0, findings: coveredBy(ticket) },
          requests,
          onTickets.filter((step) => keyOf(step) === ticket.key),
        ),
      ),
      ...onTickets
        .filter((step) => !site.issues.some(({ key }) => key === keyOf(step)))
        .map(({ action }) => `listed for no ticket: ${action}`),
    ];
    return { differences, excused };
  };
}
