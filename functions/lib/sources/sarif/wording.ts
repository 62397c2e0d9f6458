import { htmlUnescape } from 'escape-goat';
import { hashOf, MAX_LENGTH, type RuleText } from '../../model/result.ts';
import { capitalize, oneLine } from '../../util/text.ts';
import { label, object, string, unlessEmpty } from './json.ts';
import { cleaned, withoutCredentials, withoutValues } from './redact.ts';
import type { SarifRule } from './rules.ts';

export interface Wording {
  type?: string;
  title?: string;
  text?: RuleText;
  key?: string;
}

/** Trivy and Grype name a rule after the kind of check. */
const CLASS_NAME = /^(?:\w*PackageVulnerability|Misconfiguration|Secret|License|\w+Matcher\w*)$/;
/** Help that tabulates one of the rule's results, and so is wrong for the others. */
const ONE_RESULT = /^(?:Package|Match|Message|Resource): |^### Affected Packages/m;
const WEB_ADDRESS = /^https?:\/\/\S+$/;

export function firstSentence(text: string | undefined): string | undefined {
  const sentence = text?.split(/\n|(?<!\b(?:e\.g|i\.e))\.(?: |$)/, 1)[0];
  return label(sentence, MAX_LENGTH.type);
}

/** "Hardcoded bind all interfaces" for `hardcoded_bind_all_interfaces`. Nothing for a code such as `CKV_AWS_20`. */
function inWords(id: string | undefined): string | undefined {
  const last = id?.split(/[.:]/).at(-1) ?? '';
  // What stands before a slash is a namespace, unless too little would be left.
  const tail = last.slice(last.lastIndexOf('/') + 1);
  const name = /[-_]/.test(tail) ? tail : last;
  const words = name.split(/[\s/_-]+|(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})/);
  if (words.filter((word) => /^[a-z]{2,}$/i.test(word)).length < 2 || /^\d+$/.test(words.at(-1) ?? ''))
    return undefined;
  const isShouted = name === name.toUpperCase();
  const spoken = words.map((word) => (isShouted || /^[A-Z][a-z]/.test(word) ? word.toLowerCase() : word));
  return label(capitalize(spoken.join(' ').trim()), MAX_LENGTH.type);
}

function codeNames(id?: string, name?: string, short?: string, description?: string): Wording {
  const ownName = name === id || CLASS_NAME.test(name ?? '') ? undefined : name;
  const title = short && id && (short === id || short.endsWith(`: ${id}`)) ? undefined : short?.replace(/\.$/, '');
  const type =
    [ownName?.includes(' ') ? ownName : undefined, title].find((text) => text && text.length <= MAX_LENGTH.type) ??
    inWords(ownName) ??
    inWords(id) ??
    firstSentence(title ?? description) ??
    label(ownName, MAX_LENGTH.type);
  return { type, title: title === type || title?.endsWith('…') ? undefined : title || undefined };
}

/** Leaves out the package, since several may share the rule. */
function packageNames(id = '', short = ''): Wording {
  const rest = short.replace(/^\w+ severity - /i, '').replace(/^\[?(?:CVE|GHSA|GO)-[\w-]+\]?:? ?/, '');
  const weakness = /^(.*?) ?vulnerability in \S+$/.exec(rest)?.[1];
  const isEmpty = short === id || weakness !== undefined || /^\w+ vulnerability for |^Package: /.test(rest);
  return {
    type: (rest !== short && label(weakness, MAX_LENGTH.type)) || 'Vulnerable dependency',
    title: isEmpty ? undefined : rest || undefined,
  };
}

/** Some scanners copy a result into its rule, so a text that holds one of `secrets` is left out. */
export function wordingOf({ id, descriptor }: SarifRule, isPackage: boolean, secrets?: readonly string[]): Wording {
  const read = (value: unknown, maxLength: number): string | undefined => {
    const text = string(value, 2 * maxLength);
    if (secrets?.some((secret) => text?.includes(secret))) return undefined;
    return cleaned(value, maxLength, secrets ? withoutValues : withoutCredentials);
  };
  const line = (value: unknown): string | undefined =>
    label(htmlUnescape(read(value, MAX_LENGTH.name) ?? '').replaceAll('&#34;', '"'), MAX_LENGTH.name);
  const long = (value: unknown): string | undefined =>
    read(object(value).markdown, MAX_LENGTH.text) ?? read(object(value).text, MAX_LENGTH.text);

  const short = line(object(descriptor.shortDescription).text);
  const plainHelp = string(object(descriptor.help).text, 10 * MAX_LENGTH.text) ?? '';
  const advice = ONE_RESULT.test(plainHelp)
    ? undefined
    : (long(descriptor.help) ?? long(object(descriptor.properties).solution));
  // Trivy describes a secret's rule by the line that matched.
  const full = /^Match: /m.test(plainHelp) ? undefined : long(descriptor.fullDescription);
  // Snyk's description only names the package, and its help has the whole advisory.
  const isStub = isPackage && advice !== undefined && /^(?:\([^)]*\) )?\S+$/.test(full ?? '');
  const description = (isStub ? advice : full) ?? (isPackage ? undefined : long(descriptor.shortDescription));
  const isLink = WEB_ADDRESS.test(advice ?? '');
  const text = unlessEmpty({
    description,
    help: isLink || oneLine(advice ?? '') === oneLine(description ?? '') ? undefined : advice,
    helpUri: [withoutCredentials(string(descriptor.helpUri) ?? ''), advice].find(
      (uri) => uri && uri.length <= MAX_LENGTH.place && WEB_ADDRESS.test(uri) && oneLine(uri) === uri,
    ),
  });
  const { type, title } = isPackage
    ? packageNames(id, short)
    : codeNames(id, line(descriptor.name), short, description);
  return { type, title, text, key: text && hashOf(JSON.stringify(text)) };
}
