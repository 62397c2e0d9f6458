import {
  type Block,
  code,
  codeBlock,
  document,
  type Document,
  fitSections,
  heading,
  inlines,
  link,
  MAX_DOCUMENT_SIZE,
  paragraph,
  sizeOf,
  strong,
  text,
} from '../../jira/markup.ts';
import { type Extra, type Extras, type Finding, placeOf } from '../../model/finding.ts';
import { isLicenceId } from '../../model/licence.ts';
import { sourceKindOf } from '../../model/source-kind.ts';
import type { StoredEntry } from '../../model/ticket.ts';
import { groupBy, type NonEmpty, unique } from '../../util/lists.ts';
import { formatCount } from '../../util/text.ts';
import { dayOf } from '../../util/time.ts';
import { brief, countEntries, entriesOf } from './entries.ts';
import { explanationOf } from './explanation.ts';
import { exploitedNote, overviewOf, scannerOf } from './facts.ts';
import { footerOf, placeholdersOf } from './summary.ts';

/** A ticket on which a person declined the same vulnerabilities in another version of the component. */
export interface Declined {
  key: string;
  url: string;
  closedAs: string;
  entries: NonEmpty<StoredEntry>;
}

/** What a text says besides its findings. */
export interface Background {
  rule: string;
  reason: string;
  /** The key of the ticket that this one stands in for. */
  replaces?: string;
  /** The template from the policy. */
  footer?: string;
  declined?: Declined[];
}

const MAX_DECLINED = 3;
const MAX_IDS = 50;

function declinedNote({ key, url, closedAs, entries }: Declined): Block {
  const what = brief(unique(entries.map((entry) => entry.what)).join(', '));
  return paragraph(
    strong('Declined before: '),
    link(key, url),
    ` was closed as "${brief(closedAs)}" for ${what} in ${entries[0].where}. Check whether its reason holds for this version.`,
  );
}

function howToOverrule(findings: NonEmpty<Finding>): Block {
  const [lead] = findings;
  const { name, hasPages, suppressing } = sourceKindOf(lead.project);
  const isOne = entriesOf(findings).length === 1;
  if (isLicenceId(lead.id))
    return paragraph(
      `${name} shows licences among the project's components. If the work will not be done, close this ticket with a ` +
        `resolution that says so, such as "Won't Do", and it stays closed.`,
    );
  if (hasPages)
    return paragraph(
      link(`Open ${isOne ? 'it' : 'the most urgent finding'} in ${name}`, lead.url ?? ''),
      `. If ${isOne ? 'it' : 'one'} is a false positive, dismiss it there`,
      isOne && findings.length > 1 ? `: ${name} lists it once for each package and weakness.` : '.',
    );
  const how = suppressing
    ? `${suppressing.verb} it in ${name}`
    : `suppress it in ${lead.component ? '' : 'the code or in '}the settings of ${scannerOf(lead)}`;
  return paragraph(
    `If ${isOne ? 'this' : 'one of these'} is a false positive, ${how}. If the work will not be done, close this ticket ` +
      `with a resolution that says so, such as "Won't Do", and it stays closed.`,
  );
}

/** For searching Jira by, and for `explain`. */
function idsOf(findings: Finding[]): Block {
  const ids = findings.slice(0, MAX_IDS).map(({ id }) => id);
  const more = findings.length > MAX_IDS ? ` and ${formatCount(findings.length - MAX_IDS)} more` : undefined;
  return paragraph(ids.length === 1 ? 'Finding id: ' : 'Finding ids: ', code(ids.join(' ')), more);
}

/** A document of bounded size in which `opening` and `closing` always survive. */
function compose(
  opening: Block[],
  findings: NonEmpty<Finding>,
  timeZone: string,
  { rule, reason, replaces, footer, declined = [] }: Background,
  verb: string,
): Document {
  const closing: Block[] = [
    { type: 'rule' },
    howToOverrule(findings),
    ...(footer ? footerOf(footer, placeholdersOf(findings, rule)) : []),
    paragraph(
      `${verb} by polaris-triage, rule `,
      code(rule),
      ` (${brief(reason)}).`,
      replaces && ` It replaces ${brief(replaces)}.`,
    ),
    idsOf(findings),
  ];
  const room = MAX_DOCUMENT_SIZE - sizeOf(document([...opening, ...closing]));
  const [first = [], ...rest] = overviewOf(findings, timeZone);
  const sections = [first, declined.slice(0, MAX_DECLINED).map(declinedNote), ...rest, ...explanationOf(findings)];
  // Extras take what is free, and at least a third where long texts are shortened anyway.
  const extras = findings.some((finding) => finding.extras)
    ? extraSections(findings, timeZone, Math.max(room - sizeOf(sections), room / 3))
    : [];
  return document([...opening, ...fitSections(sections, room - sizeOf(extras)), ...extras, ...closing]);
}

/** A ticket's description. The findings come most urgent first. */
export function descriptionOf(findings: NonEmpty<Finding>, background: Background, timeZone: string): Document {
  return compose(exploitedNote(findings), findings, timeZone, background, 'Opened');
}

/** The comment that introduces findings which join a ticket later. */
export function joinedComment(findings: NonEmpty<Finding>, background: Background, timeZone: string): Document {
  const opening = paragraph(`This ticket now also covers ${countEntries(findings, 'more ')}.`);
  return compose([opening, ...exploitedNote(findings)], findings, timeZone, background, 'Added');
}

// The sections that `ticket.include` adds. All of it is shown as text or code: none is read as Markdown.

const MAX_EXTRA_SIZE = 8000;
const MAX_LINES = 100;

interface Section<T> {
  title: string;
  /** What stands once under the title. */
  notice?: string;
  render(extra: T, finding: Finding, timeZone: string): Block[];
}

function listing(lines: string[]): Block[] {
  const distinct = unique(lines);
  const more = distinct.length - MAX_LINES;
  if (distinct.length === 0) return [];
  return [codeBlock([...distinct.slice(0, MAX_LINES), ...(more > 0 ? [`and ${more} more`] : [])].join('\n'))];
}

const DETECTIONS = { first: 'First detected', gone: 'gone', back: 'back' };
const PATH_KINDS = { direct: 'Direct', transitive: 'Transitive', file: 'In the file' };

/** In the order in which they are shown, and given room. */
const SECTIONS: { [K in Extra]: Section<NonNullable<Extras[K]>> } = {
  snippet: {
    title: 'The code',
    render({ line, event, lines }) {
      const width = String(lines.at(-1)?.[0]).length;
      const numbered = lines.map(([number, source]) =>
        `${number === line ? '>' : ' '} ${String(number).padStart(width)}  ${source}`.trimEnd(),
      );
      return [
        codeBlock(numbered.join('\n')),
        ...(event ? [paragraph(line ? strong(`Line ${line}: `) : undefined, brief(event))] : []),
      ];
    },
  },
  evidence: {
    title: 'Evidence',
    render: ({ method, attacks }, { location }) => [
      paragraph(strong('Request: '), code(brief([method, location].join(' ')))),
      ...attacks.flatMap(({ label, segment, target, payload }) => [
        paragraph(
          strong(brief(label)),
          segment && `, in ${brief(segment)}`,
          target && inlines(', at ', code(brief(target))),
        ),
        ...(payload ? [codeBlock(payload)] : []),
      ]),
    ],
  },
  dependencyPath: {
    title: 'How it got in',
    render: (paths) =>
      listing(
        paths.map(({ kind, steps }) => [PATH_KINDS[kind], steps.map(brief).join(' > ')].filter(Boolean).join(': ')),
      ),
  },
  occurrences: {
    title: 'Where it was found',
    render: (places) =>
      listing(
        places.flatMap(({ location, line }) => (location ? [brief(line ? `${location}:${line}` : location)] : [])),
      ),
  },
  history: {
    title: 'History',
    render: (events, _, timeZone) =>
      events.length === 0
        ? []
        : [
            paragraph(
              `${events.map(({ event, at }) => DETECTIONS[event] + (at === undefined ? '' : ` on ${dayOf(at, timeZone)}`)).join(', ')}.`,
            ),
          ],
  },
  assist: {
    title: 'Polaris Assist (generated by AI)',
    notice: 'This guidance was generated by AI and can be wrong. Check it before you rely on it.',
    render: ({ analysis, suggestedFix }) => [
      paragraph(analysis.trim()),
      ...(suggestedFix?.trim() ? [paragraph(strong('Suggested fix')), codeBlock(suggestedFix.trimEnd())] : []),
    ],
  },
};

function render<K extends Extra>(name: K, finding: Finding, timeZone: string): Block[] {
  const extra = finding.extras?.[name];
  return extra ? SECTIONS[name].render(extra, finding, timeZone) : [];
}

function labelOf(finding: Finding): string {
  return brief(
    [finding.vulnerabilities[0], finding.component?.coordinates ?? placeOf(finding) ?? finding.id].join(' '),
  );
}

/** The findings' extras, each whole or not at all, and a line that names what was too large. */
function extraSections(findings: Finding[], timeZone: string, room: number): Block[] {
  const tooLarge = (names: string[]): Block =>
    paragraph(text(`Too large for this ticket, and left to Polaris: ${names.join(', ')}.`, [{ type: 'em' }]));
  const names = Object.keys(SECTIONS).filter((name): name is Extra => name in SECTIONS);
  const enriched = findings.filter(({ extras }) => extras);
  const blocks: Block[] = [];
  const leftOut: Extra[] = [];
  let left = room - sizeOf([tooLarge(names)]);
  for (const name of names) {
    const { title, notice } = SECTIONS[name];
    let opening = [heading(3, title), ...(notice ? [paragraph(text(notice, [{ type: 'em' }]))] : [])];
    const rendered = enriched
      .map((finding) => ({ finding, own: render(name, finding, timeZone) }))
      .filter(({ own }) => own.length > 0);
    // The vulnerabilities of one package share its paths and its history.
    for (const alike of groupBy(rendered, ({ own }) => JSON.stringify(own)).values()) {
      const label =
        alike.length < findings.length
          ? [
              heading(
                4,
                unique(alike.map(({ finding }) => labelOf(finding)))
                  .slice(0, 3)
                  .join('; '),
              ),
            ]
          : [];
      const part = [...opening, ...label, ...alike[0].own];
      const size = sizeOf(part);
      if (size > Math.min(MAX_EXTRA_SIZE, left)) {
        leftOut.push(name);
        continue;
      }
      blocks.push(...part);
      left -= size;
      opening = [];
    }
  }
  return leftOut.length > 0 ? [...blocks, tooLarge(unique(leftOut))] : blocks;
}
