import { fitSections, MAX_DOCUMENT_SIZE, sizeOf } from '../../jira/markup/fit.ts';
import { code, document, link, paragraph, strong, type Block, type Document } from '../../jira/markup/nodes.ts';
import type { Finding } from '../../model/finding.ts';
import { isLicenceId } from '../../model/licence.ts';
import { sourceKindOf } from '../../model/source-kind.ts';
import type { StoredEntry } from '../../model/ticket.ts';
import { unique, type NonEmpty } from '../../util/lists.ts';
import { formatCount } from '../../util/text.ts';
import { brief, countEntries, entriesOf } from './entries.ts';
import { explanationOf } from './explanation.ts';
import { extraSections } from './extras.ts';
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
