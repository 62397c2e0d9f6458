/** The sections "What is wrong" and "How to fix it". */
import { markdown } from '../../jira/markdown.ts';
import { heading, joined, link, paragraph, strong, type Block, type Part } from '../../jira/markup.ts';
import { isAboutSecret, placeOf, type Finding } from '../../model/finding.ts';
import { groupBy, isPresent, unique, type NonEmpty } from '../../util/lists.ts';
import { capitalize, oneLine } from '../../util/text.ts';
import { shared } from '../urgency.ts';
import { brief, nameOfEntry, vulnerabilityLink } from './entries.ts';
import { messageOf, scannerOf, upgradeTarget } from './facts.ts';

/** One thing that is wrong: a vulnerability, or a type of weakness with all its places. */
type Topic = NonEmpty<Finding>;

const MAX_TOPICS = 5;
/** What Polaris says when it has no advice. */
const NO_ADVICE = /^unspecified( remediation)?\.?$/i;
const REVOKE = paragraph(
  "If this is a real credential, revoke it and issue a new one. Deleting it from the code leaves it in the repository's history.",
);

function titleOf([lead]: Topic): Part[] {
  const name = lead.title ?? lead.type;
  return [lead.vulnerabilities.length > 0 ? vulnerabilityLink(nameOfEntry(lead).what) : undefined, name && brief(name)];
}

function helpOf(finding: Finding, subject: string): Block[] {
  const url = finding.text?.helpUrl;
  return url ? [paragraph(link(`More on this ${subject}`, url), `, from ${scannerOf(finding)}.`)] : [];
}

/** `message` is that of all the ticket's findings. Where they differ, the list has them. */
function problemOf(topic: Topic, message: string | undefined): Block[] {
  const [lead] = topic;
  const { text = {} } = lead;
  const description = [text.description, text.typeDescription].find((one) => one !== undefined && one !== lead.type);
  const isRepeated = message !== undefined && oneLine(description ?? '').includes(oneLine(message));
  const effects = unique(topic.map((finding) => finding.text?.effect).filter(isPresent)).slice(0, 3);
  return [
    ...(message && !isRepeated ? [paragraph(message)] : []),
    ...markdown(description),
    ...markdown(text.technical),
    ...effects.map((effect) => paragraph(strong('Impact: '), effect)),
    ...(lead.component ? helpOf(lead, 'vulnerability') : []),
  ];
}

function adviceOf([lead]: Topic): Block[] {
  const { text = {}, component } = lead;
  // Advice on the type of weakness is for whoever wrote the code, not for the users of a library.
  const general = component || NO_ADVICE.test(text.typeRemediation ?? '') ? undefined : text.typeRemediation;
  const workaround = text.workaround ? [paragraph(strong('Workaround')), ...markdown(text.workaround)] : [];
  return [...markdown(text.solution ?? general), ...workaround, ...(component ? [] : helpOf(lead, 'rule'))];
}

export function upgradeAdvice(findings: Finding[]): Block[] {
  const steps = [...groupBy(findings, placeOf)].flatMap(([component = '', own]) => {
    const target = upgradeTarget(own);
    return target ? [`Upgrade ${brief(component)} to ${brief(target)}.`] : [];
  });
  if (steps.length === 0) return [];
  return [
    paragraph(
      `${steps.slice(0, MAX_TOPICS).join(' ')} If another dependency brings it in, upgrade that one or override the version.`,
    ),
  ];
}

function fallbackAdvice(finding: Finding): Block[] {
  const [cwe] = finding.cwes;
  if (cwe === undefined || finding.component) return [];
  const address = `https://cwe.mitre.org/data/definitions/${cwe}.html#Potential_Mitigations`;
  const cause = `${capitalize(scannerOf(finding))} gives no advice for this finding. See `;
  return [paragraph(cause, link(`the mitigations for CWE-${cwe}`, address), '.')];
}

function perTopic(topics: Topic[], blocksOf: (topic: Topic) => Block[], isTitled: boolean): Block[] {
  const written = topics.slice(0, MAX_TOPICS).map((topic) => ({ topic, blocks: blocksOf(topic) }));
  // Several vulnerabilities of one component often have the very same text.
  return [...groupBy(written, ({ blocks }) => JSON.stringify(blocks)).values()].flatMap((alike) => {
    const [{ blocks }] = alike;
    const titles = alike.map(({ topic }) => joined(titleOf(topic), ': '));
    const isForAll = topics.length > 1 && alike.length === topics.length;
    return isTitled && !isForAll && blocks.length > 0 ? [heading(4, joined(titles, '; ')), ...blocks] : blocks;
  });
}

function section(title: string, blocks: Block[]): Block[] {
  return blocks.length > 0 ? [heading(3, title), ...blocks] : [];
}

export function explanationOf(findings: NonEmpty<Finding>): Block[][] {
  const [lead] = findings;
  const topics = [...groupBy(findings, (finding) => nameOfEntry(finding).what).values()];
  const message = shared(findings, messageOf);
  const problem = perTopic(topics, (topic) => problemOf(topic, message), topics.length > 1 || lead.title !== undefined);
  const advice = [
    ...(findings.some((finding) => finding.path && !finding.component && isAboutSecret(finding)) ? [REVOKE] : []),
    ...upgradeAdvice(findings),
    ...perTopic(topics, adviceOf, topics.length > 1),
  ];
  const part = topics.length > MAX_TOPICS ? `: the ${MAX_TOPICS} most urgent` : '';
  const sections = [
    section(`What is wrong${part}`, problem),
    section('How to fix it', advice.length > 0 ? advice : fallbackAdvice(lead)),
  ];
  // Whoever upgrades a component need not read about each of its vulnerabilities first.
  return lead.component ? sections.toReversed() : sections;
}
