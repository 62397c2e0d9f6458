/** An entry is one line of a ticket's lists: a finding in code, or all the findings of one vulnerability in one component. */
import { bySeverity, type Finding, placeOf } from '../../model/finding.ts';
import { type SourceId, sourceKindOf } from '../../model/source-kind.ts';
import type { StoredEntry } from '../../model/ticket.ts';
import { groupBy, mapNonEmpty, type NonEmpty } from '../../util/lists.ts';
import { capitalize, formatCount, oneLine, plural, truncate } from '../../util/text.ts';
import type { Block, Inline } from '../../jira/markup.ts';
import { bullets, code, inlines, link, linkMarks, paragraph, text } from '../../jira/markup.ts';
import { codeUrl } from '../../model/repository.ts';

export type TicketEntry = NonEmpty<Finding>;
export type EntryName = Omit<StoredEntry, 'keys'>;

const MAX_LISTED = 25;
const PLACE_ORDER = new Intl.Collator('en', { numeric: true });

/** A value from a finding, short enough that it cannot crowd out the rest. */
export function brief(value: string): string {
  return truncate(oneLine(value), 300);
}

export function nameOfEntry(finding: Finding): EntryName {
  const { vulnerabilities, type, title, component } = finding;
  const what = vulnerabilities.find((id) => id.startsWith('CVE-')) ?? vulnerabilities[0] ?? type ?? title;
  const place = placeOf(finding);
  return {
    what: brief(what ?? 'Finding'),
    where: place && brief(place),
    component: component && brief(component.name),
  };
}

/** Equal for the findings of one entry. */
export function entryKey(id: string, name: EntryName | undefined): string {
  return name?.component === undefined ? id : `${name.what}\n${name.where}`;
}

/** By file and line. */
export function byPlace(a: EntryName | undefined, b: EntryName | undefined): number {
  return PLACE_ORDER.compare(a?.where ?? '', b?.where ?? '');
}

/** The most severe first, and then by place. */
export function entriesOf(findings: Finding[]): TicketEntry[] {
  const named = findings.map((finding) => ({ finding, name: nameOfEntry(finding) }));
  const sorted = named.toSorted((a, b) => bySeverity(a.finding, b.finding) || byPlace(a.name, b.name));
  return [...groupBy(sorted, ({ finding, name }) => entryKey(finding.id, name)).values()].map((alike) =>
    mapNonEmpty(alike, ({ finding }) => finding),
  );
}

/** Such as "3 findings" or "1 more vulnerability". */
export function countEntries(findings: Finding[], adjective = ''): string {
  const count = entriesOf(findings).length;
  return findings.every(({ component, vulnerabilities }) => component && vulnerabilities.length > 0)
    ? plural(count, `${adjective}vulnerability`, `${adjective}vulnerabilities`)
    : plural(count, `${adjective}finding`);
}

export function vulnerabilityLink(id: string): Inline[] {
  if (/^CVE-\d{4}-\d+$/.test(id)) return link(id, `https://nvd.nist.gov/vuln/detail/${id}`);
  return /^GHSA(-\w{4}){3}$/.test(id) ? link(id, `https://github.com/advisories/${id}`) : text(brief(id));
}

/** A place in the code, linked to the repository where that is known. */
export function codeLink(place: string, finding: Finding): Inline[] {
  return text(brief(place), [{ type: 'code' }, ...linkMarks(codeUrl(finding) ?? '')]);
}

/** Such as "SQL Injection in `Orders.java:12`". A finding that the source still has is linked. */
export function entryLine({ what, where }: EntryName, finding?: Finding): Inline[] {
  const place = where && (finding && !finding.component ? codeLink(where, finding) : code(where));
  return inlines(link(what, finding?.url ?? ''), place && inlines(' in ', place));
}

/** The first few lines, and a count of the rest. */
export function listOf<T>(items: T[], lineOf: (item: T) => Inline[], project?: { source?: SourceId }): Block[] {
  const more = items.length - MAX_LISTED;
  const kind = project && sourceKindOf(project);
  const where = kind && (kind.hasPages ? `, which ${kind.name} lists` : ', which are listed here as these are fixed');
  return [
    ...bullets(items.slice(0, MAX_LISTED).map(lineOf)),
    ...(more > 0 ? [paragraph(`And ${formatCount(more)} more${where ?? ''}.`)] : []),
  ];
}

/** For a comment. */
export function listEntries(findings: Finding[]): Block[] {
  return listOf(entriesOf(findings), ([lead]) =>
    inlines(lead.severity && `${capitalize(lead.severity)}: `, entryLine(nameOfEntry(lead), lead)),
  );
}
