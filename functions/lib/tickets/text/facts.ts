/** The top of a description: what a developer needs at a glance. */
import type { Block, Inline, Part } from '../../jira/markup.ts';
import { bullets, code, heading, inlines, joined, link, paragraph, strong } from '../../jira/markup.ts';
import { isAboutSecret, placeOf, type Finding } from '../../model/finding.ts';
import { isLicenceId } from '../../model/licence.ts';
import { projectName } from '../../model/project.ts';
import { exploitedCves } from '../../model/risk.ts';
import { sourceKindOf } from '../../model/source-kind.ts';
import { groupBy, isPresent, unique, type NonEmpty } from '../../util/lists.ts';
import { capitalize } from '../../util/text.ts';
import { compareVersions } from '../../util/versions.ts';
import { dueDateOf, shared } from '../urgency.ts';
import type { TicketEntry } from './entries.ts';
import { brief, codeLink, countEntries, entriesOf, listOf, nameOfEntry, vulnerabilityLink } from './entries.ts';

type Fact = [name: string, value: Part];

const MAX_LINKS = 8;

export function someOf(items: Inline[][]): Inline[] {
  const more = items.length - MAX_LINKS;
  return joined([...items.slice(0, MAX_LINKS), more > 0 ? `and ${more} more` : undefined]);
}

export function scannerOf({ scanner, project }: Finding): string {
  return brief(scanner ?? sourceKindOf(project).name);
}

/** What the scanner says of this very finding. Of a secret, that may be the secret. */
export function messageOf(finding: Finding): string | undefined {
  return isAboutSecret(finding) ? undefined : finding.text?.message;
}

function weaknesses(findings: Finding[]): Inline[] {
  // A scanner that knows no weakness of a vulnerability only calls it a vulnerability.
  const classified = findings.filter(
    ({ id, vulnerabilities, cwes }) => !isLicenceId(id) && (vulnerabilities.length === 0 || cwes.length > 0),
  );
  const types = unique(classified.map(({ type }) => type).filter(isPresent))
    .slice(0, MAX_LINKS)
    .map(brief);
  const cwes = unique(findings.flatMap((finding) => finding.cwes)).map((cwe) =>
    link(`CWE-${cwe}`, `https://cwe.mitre.org/data/definitions/${cwe}.html`),
  );
  if (types.length === 0 || cwes.length === 0) return inlines(types.join(', '), someOf(cwes));
  return inlines(types.join(', '), ' (', someOf(cwes), ')');
}

/** The manifests or images that hold a package. Polaris names only the component there. */
function holdersOf(findings: Finding[]): Inline[] {
  const holders = groupBy(findings, (one) => one.path ?? (one.url ? undefined : one.location));
  return someOf([...holders].flatMap(([place, [finding]]) => (place ? [codeLink(place, finding)] : [])));
}

function licenceFacts({ title = '', properties }: Finding, component: string): Fact[] {
  const dependency = properties?.get('dependency');
  return [
    ['Component', `${brief(component)}${dependency ? `, a ${dependency} dependency` : ''}`],
    ['Licence', brief(title)],
  ];
}

function componentFacts(findings: NonEmpty<Finding>, component: string): Fact[] {
  const [lead] = findings;
  if (isLicenceId(lead.id)) return licenceFacts(lead, component);
  const target = upgradeTarget(findings);
  const latest = lead.component?.latestUpgrade;
  const major = latest && latest !== target ? `, or ${brief(latest)} if you can take a major version` : undefined;
  const packages = unique(findings.map((finding) => finding.component?.coordinates).filter(isPresent));
  return [
    ['Component', brief(component)],
    [packages.length === 1 ? 'Package' : 'Packages', someOf(packages.map((name) => code(brief(name))))],
    ['Found in', holdersOf(findings)],
    ['Upgrade to', target ? inlines(strong(brief(target)), major) : `${scannerOf(lead)} knows of no fixed version yet`],
  ];
}

function placeFact([lead]: TicketEntry): Fact {
  if (!lead.path) return ['Location', lead.location && code(brief(lead.location))];
  return ['File', inlines(codeLink(lead.path, lead), lead.line ? `, line ${lead.line}` : undefined)];
}

/** Where there is no page that would say so. A vulnerability's rule is only its id. */
function foundBy(findings: NonEmpty<Finding>): Part {
  if (sourceKindOf(findings[0].project).hasPages) return undefined;
  return joined(
    [...groupBy(findings, scannerOf)].slice(0, MAX_LINKS).map(([scanner, own]) => {
      const rules = unique(own.flatMap(({ checker, component }) => (checker && !component ? [checker] : [])));
      const noun = rules.length > 1 ? ', rules ' : ', rule ';
      return inlines(scanner, rules.length > 0 ? noun : undefined, someOf(rules.map((rule) => code(brief(rule)))));
    }),
    '; ',
  );
}

function severityOf({ severity, score }: Finding): string {
  return `${severity ? capitalize(severity) : 'Not rated'}${score === undefined ? '' : ` (score ${score})`}`;
}

function factsOf(findings: NonEmpty<Finding>, own: Fact[], timeZone: string): Block[] {
  const [lead] = findings;
  const branches = unique(findings.map(({ branch }) => branch?.name).filter(isPresent));
  const facts: Fact[] = [
    ['Severity', severityOf(lead)],
    ['Fix by', dueDateOf(findings, timeZone)],
    ...own,
    ['Weakness', weaknesses(findings)],
    ['Found by', foundBy(findings)],
    [
      'Project',
      `${brief(projectName(lead.project))}${branches.length > 0 ? `, branch ${brief(branches.join(', '))}` : ''}`,
    ],
  ];
  return bullets(
    facts.filter(([, value]) => inlines(value).length > 0).map(([name, value]) => inlines(strong(`${name}: `), value)),
  );
}

/** One line of a group's list. It leaves out what all of the group's findings share. */
function lineWriter(findings: Finding[]): (entry: TicketEntry) => Inline[] {
  const isOneComponent = shared(findings, (finding) => finding.component && placeOf(finding)) !== undefined;
  const isOneType = shared(findings, ({ type }) => type) !== undefined;
  const isOneSeverity = shared(findings, severityOf) !== undefined;
  const isOneMessage = shared(findings, messageOf) !== undefined;
  return ([lead]) => {
    const { what, where = 'No location' } = nameOfEntry(lead);
    const { component, project, title, url } = lead;
    const page = url && inlines(' (', link(sourceKindOf(project).name, url), ')');
    if (!component) {
      const message = isOneMessage ? undefined : messageOf(lead);
      const about = joined([isOneSeverity ? undefined : severityOf(lead), isOneType ? undefined : what]);
      return inlines(joined([codeLink(where, lead), joined([about, message && brief(message)], '. ')], ': '), page);
    }
    const fix = component.nearestUpgrade ? `fixed in ${brief(component.nearestUpgrade)}` : 'no fix yet';
    const about = joined([severityOf(lead), sourceKindOf(project).hasFixVersions ? fix : undefined]);
    return inlines(
      vulnerabilityLink(what),
      !isOneComponent ? ` in ${where}` : undefined,
      ': ',
      about,
      title && `. ${brief(title)}`,
      page,
    );
  };
}

/** The facts and, for several entries, their list. That comes first, unless one upgrade is all there is to do. */
export function overviewOf(findings: NonEmpty<Finding>, timeZone: string): Block[][] {
  const entries = entriesOf(findings);
  const component = shared(findings, (finding) => finding.component && placeOf(finding));
  if (entries.length === 1) {
    const ids = someOf(unique(findings.flatMap((finding) => finding.vulnerabilities)).map(vulnerabilityLink));
    const where = component ? componentFacts(findings, component) : [placeFact(findings)];
    return [factsOf(findings, [...where, ['Vulnerability', ids]], timeZone)];
  }
  const list = [heading(3, countEntries(findings)), ...listOf(entries, lineWriter(findings), findings[0].project)];
  if (component) return [factsOf(findings, componentFacts(findings, component), timeZone), list];
  const holders = holdersOf(findings.filter((finding) => finding.component));
  return [list, [heading(3, 'Details'), ...factsOf(findings, [['Found in', holders]], timeZone)]];
}

/** Which version of a component to move to. */

/** For the findings of one component, most urgent first. Where each has its own fix, the latest covers the others. */
export function upgradeTarget(findings: NonEmpty<Finding>): string | undefined {
  const [lead] = findings;
  if (!sourceKindOf(lead.project).hasFixVersions) return lead.component?.nearestUpgrade;
  return findings
    .flatMap(({ component }) => component?.nearestUpgrade ?? [])
    .toSorted(compareVersions)
    .at(-1);
}

/** Names those of some findings' CVEs that are known to be exploited, if any are. */
export function exploitedNote(findings: Finding[]): Block[] {
  const cves = exploitedCves(findings);
  if (cves.length === 0) return [];
  const named = someOf(cves.map(vulnerabilityLink));
  return [paragraph(strong('Known to be exploited: '), named, " (in CISA's catalogue)")];
}
