/** The settings that take the placeholders of `summary`. */
import { PLACEHOLDER } from '../../policy/rule.ts';
import { unique } from '../../util/lists.ts';
import { oneLine, truncate } from '../../util/text.ts';
import { fit } from '../../jira/markup/fit.ts';
import { type Block, link, paragraph } from '../../jira/markup/nodes.ts';
import { encodePath, repositoryUrl } from '../../model/repository.ts';
import { fill, type Placeholders } from './summary.ts';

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
