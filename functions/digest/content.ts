/** What a digest says, before it takes the form of a service. */
import { fitsIn, type ChatLine, type ChatMessage } from '../lib/chat/message.ts';
import { browseUrl } from '../lib/jira/api.ts';
import type { Finding, FindingPerBranch } from '../lib/model/finding.ts';
import { needMarks, projectName, shownName } from '../lib/model/project.ts';
import { codeUrl } from '../lib/model/repository.ts';
import { sourceTitle } from '../lib/model/source-kind.ts';
import { closureOf, type Ticket } from '../lib/model/ticket.ts';
import { fixByStatus } from '../lib/policy/conditions.ts';
import type { Channel } from '../lib/policy/digest.ts';
import type { Policy } from '../lib/policy/schema.ts';
import { sourcesOf } from '../lib/policy/scope.ts';
import type { SourceFailure } from '../lib/runtime/each-source.ts';
import { summaryOf } from '../lib/tickets/text/summary.ts';
import { byUrgency, dueDateOf } from '../lib/tickets/urgency.ts';
import { groupBy, sum, type NonEmpty } from '../lib/util/lists.ts';
import { capitalize, formatCount, oneLine, plural, truncate } from '../lib/util/text.ts';
import { dayOf } from '../lib/util/time.ts';

const TOPICS = ['overdue', 'due-soon', 'new'] as const;
type Topic = (typeof TOPICS)[number];

const MAX_LINES = 10;

/** A ticket, or a finding that has none. */
interface Line extends ChatLine {
  findings: number;
  lead: Finding;
}

/** For each topic, how many findings it has and its most urgent lines. */
export type Tally = Record<Topic, { findings: number; lines: Line[] }>;

/** A channel's new findings are those first detected from `since` and before `until`. */
export interface Span {
  since: number;
  until: number;
}

export function isNewIn({ since, until }: Span, perBranch: FindingPerBranch): boolean {
  const detectedAt = Math.min(...perBranch.map(({ firstDetectedAt }) => firstDetectedAt ?? -Infinity));
  return detectedAt >= since && detectedAt < until;
}

/** Neither service reads this text as markup. As a precaution, a zero-width space keeps a mention or a macro from forming. */
function inert(text: string, maxLength: number): string {
  return truncate(oneLine(text), maxLength).replace(/[@<{]/g, '$&\u200B');
}

function lineOf(findings: NonEmpty<Finding>, ticket: Ticket | undefined, policy: Policy): Line {
  const { jira, timeZone } = policy;
  const [lead] = findings;
  const due = dueDateOf(findings, timeZone);
  const what = summaryOf(findings, '', lead.severity ? '[{severity}] {title}' : '{title}');
  const name = shownName(lead.project, needMarks(sourcesOf(policy)), inert(projectName(lead.project), 80));
  const notes = [name, due && `due ${due}`, ticket && closureOf(ticket) && 'ticket closed'];
  return {
    ...(ticket && jira
      ? { label: inert(ticket.key, 40), url: browseUrl({ policy: jira }, ticket.key) }
      : { label: 'No ticket', url: lead.url ?? codeUrl(lead) }),
    text: `${inert(what, 140)} (${notes.filter(Boolean).join(', ')})`,
    findings: findings.length,
    lead,
  };
}

function tallyOf(linesOf: (topic: Topic) => Tally[Topic][]): Tally {
  const merged = (topic: Topic): Tally[Topic] => {
    const parts = linesOf(topic);
    return {
      findings: sum(parts, ({ findings }) => findings),
      lines: parts
        .flatMap(({ lines }) => lines)
        .toSorted((a, b) => byUrgency(a.lead, b.lead))
        .slice(0, MAX_LINES),
    };
  };
  return { overdue: merged('overdue'), 'due-soon': merged('due-soon'), new: merged('new') };
}

/** One project's open findings, by topic. A finding can be both new and due. */
export function tallyProject(
  open: FindingPerBranch[],
  tickets: ReadonlyMap<string, Ticket>,
  span: Span,
  policy: Policy,
): Tally {
  return tallyOf((topic) => {
    const findings = open
      .filter((perBranch) =>
        topic === 'new' ? isNewIn(span, perBranch) : fixByStatus(perBranch[0].triage.fixBy, span.until) === topic,
      )
      .map(([finding]) => finding)
      .toSorted(byUrgency);
    const groups = [...groupBy(findings, ({ id }) => tickets.get(id) ?? id).values()].slice(0, MAX_LINES);
    return [
      { findings: findings.length, lines: groups.map((group) => lineOf(group, tickets.get(group[0].id), policy)) },
    ];
  });
}

export function mergeTallies(tallies: Tally[]): Tally {
  return tallyOf((topic) => tallies.map((tally) => tally[topic]));
}

export interface Content {
  tally: Tally;
  span: Span;
  /** For each project that could not be read in full, why. */
  gaps: string[];
  failedSources?: SourceFailure[];
}

export function isEmpty({ tally }: Content): boolean {
  return TOPICS.every((topic) => tally[topic].findings === 0);
}

function caveatOf({ gaps, failedSources = [] }: Content): string | undefined {
  const missing = [
    ...failedSources.map(({ source }) => sourceTitle(source)),
    ...(gaps.length > 0 ? [plural(gaps.length, 'project')] : []),
  ];
  if (missing.length === 0) return undefined;
  return `${capitalize(missing.join(' and '))} could not be read${gaps.length > 0 ? ' in full' : ''}, so this may be incomplete.`;
}

function messageOf(content: Content, timeZone: string, maxLines: number): ChatMessage {
  const { tally, span } = content;
  const headings = {
    overdue: 'Overdue',
    'due-soon': 'Due within 7 days',
    new: `New since ${dayOf(span.since, timeZone)}`,
  };
  const topics = TOPICS.filter((topic) => tally[topic].findings > 0);
  const counts = topics.map((topic) => `${formatCount(tally[topic].findings)} ${topic.replace('-', ' ')}`);
  return {
    title: `Security findings: ${counts.join(', ')}`,
    sections: topics.map((topic) => {
      const lines = tally[topic].lines.slice(0, maxLines);
      const rest = tally[topic].findings - sum(lines, ({ findings }) => findings);
      return {
        heading: `${headings[topic]}: ${plural(tally[topic].findings, 'finding')}`,
        lines,
        more: rest > 0 ? `And ${plural(rest, 'more finding')}.` : undefined,
      };
    }),
    caveat: caveatOf(content),
  };
}

/** The digest with as many lines as the service has room for. The counts always cover all findings. */
export function fittingMessage(service: Channel['service'], content: Content, timeZone: string): ChatMessage {
  for (let lines = MAX_LINES; ; lines--) {
    const message = messageOf(content, timeZone, lines);
    if (lines === 0 || fitsIn(service, message)) return message;
  }
}
