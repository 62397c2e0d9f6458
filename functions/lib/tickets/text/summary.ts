import { type Block, fit, link, paragraph } from '../../jira/markup.ts';
import { type Finding, placeOf } from '../../model/finding.ts';
import { isLicenceId } from '../../model/licence.ts';
import { encodePath, repositoryUrl } from '../../model/repository.ts';
import { PLACEHOLDER, type SummaryField } from '../../policy/rule.ts';
import { type NonEmpty, unique } from '../../util/lists.ts';
import { capitalize, oneLine, plural, truncate } from '../../util/text.ts';
import { shared, vulnerabilitiesOf } from '../urgency.ts';
import { upgradeTarget } from './facts.ts';

const MAX_LENGTH = 255;
const MAX_PROJECT_LENGTH = 60;

function baseName(place: string | undefined): string | undefined {
  return place?.split(/[/\\]/).at(-1);
}

function componentHeadline(findings: NonEmpty<Finding>, component: string): string {
  const [lead] = findings;
  if (isLicenceId(lead.id)) return `${component} is under ${lead.title}`;
  const count = vulnerabilitiesOf(findings).length;
  const what =
    count === 1
      ? (lead.vulnerabilities[0] ?? lead.type ?? 'a vulnerability')
      : plural(count, 'vulnerability', 'vulnerabilities');
  const target = upgradeTarget(findings);
  // Polaris recommends a version for the component as a whole, and does not promise that it fixes each vulnerability.
  return target ? `Upgrade ${component} to ${target}: ${what}` : `${component} has ${what}`;
}

function headline(findings: NonEmpty<Finding>): string {
  const [lead] = findings;
  const component = shared(findings, (finding) => finding.component && placeOf(finding));
  if (component) return componentHeadline(findings, component);
  if (findings.length === 1) {
    const place = lead.path ? baseName(placeOf(lead)) : placeOf(lead);
    return `${lead.type ?? lead.title ?? 'Security finding'}${place ? ` in ${place}` : ''}`;
  }
  const type = shared(findings, (finding) => finding.type);
  const file = baseName(shared(findings, (finding) => finding.path));
  return `${type ? `${type}: ` : ''}${plural(findings.length, 'finding')}${file ? ` in ${file}` : ''}`;
}

/** What each placeholder stands for on one ticket. */
export type Placeholders = ReadonlyMap<string, string | undefined>;

export function placeholdersOf(findings: NonEmpty<Finding>, rule: string): Placeholders {
  const [lead] = findings;
  const values: Record<SummaryField, string | undefined> = {
    severity: lead.severity && capitalize(lead.severity),
    title: headline(findings),
    type: lead.type,
    location: placeOf(lead),
    file: baseName(lead.path),
    component: lead.component && placeOf(lead),
    vulnerability: lead.vulnerabilities[0],
    count: String(findings.length),
    application: lead.project.application.name,
    project: lead.project.name,
    branch: lead.branch?.name,
    rule,
  };
  return new Map(Object.entries(values));
}

/** Braces around any other word stay as they are. */
export function fill(template: string, values: Placeholders, encode = (value: string): string => value): string {
  return template.replace(PLACEHOLDER, (whole, name: string) =>
    values.has(name) ? encode(values.get(name) ?? '') : whole,
  );
}

/** One line of at most 255 characters. The findings come most urgent first. */
export function summaryOf(findings: NonEmpty<Finding>, rule: string, template?: string): string {
  const custom = template && oneLine(fill(template, placeholdersOf(findings, rule)));
  if (custom) return truncate(custom, MAX_LENGTH);
  const [{ severity, project }] = findings;
  const suffix = ` (${truncate(oneLine(project.name), MAX_PROJECT_LENGTH)})`;
  return (
    truncate(
      oneLine(`${severity ? `[${capitalize(severity)}] ` : ''}${headline(findings)}`),
      MAX_LENGTH - suffix.length,
    ) + suffix
  );
}

/** The settings that take the placeholders of `summary`. */

const MAX_LABEL_LENGTH = 255;
const MAX_FOOTER_SIZE = 4000;
/** The labels by which the product knows its tickets. */
const OWN_LABEL = /^(pt-|polaris-triage$)/i;

function lacksValue(template: string, values: Placeholders): boolean {
  return [...template.matchAll(PLACEHOLDER)].some(([, name = '']) => values.has(name) && !values.get(name)?.trim());
}

function labelOf(template: string, values: Placeholders): string {
  const label = fill(template, values, (value) => oneLine(value).replaceAll(' ', '-').replace(/\p{C}/gu, ''));
  if (label === template) return label;
  // Jira's database may compare labels without regard to case and accents.
  const looksOwn = OWN_LABEL.test(label.normalize('NFKD').replace(/\p{M}/gu, ''));
  return truncate(looksOwn ? `_${label}` : label, MAX_LABEL_LENGTH);
}

/** Labels that Jira takes. One whose placeholder has no value on this ticket is left out. */
export function labelsOf(templates: string[], values: Placeholders): string[] {
  return unique(templates)
    .filter((template) => !lacksValue(template, values))
    .map((template) => labelOf(template, values))
    .filter(Boolean);
}

export function repositoryOf(template: string, values: Placeholders): string | undefined {
  return lacksValue(template, values) ? undefined : repositoryUrl(fill(template, values, encodePath));
}

/** Plain text. Only the web addresses that the policy itself has become links. */
export function footerOf(template: string, values: Placeholders): Block[] {
  const parts = template.split(/(https?:\/\/\S*[^\s.,;:!?)])/).map((part, index) => {
    if (index % 2 === 0) return fill(part, values, oneLine);
    const address = fill(part, values, encodePath);
    return link(address, address);
  });
  return fit([paragraph(...parts)], MAX_FOOTER_SIZE);
}
