/** Turns one SARIF result into a `Result`: first a draft that may hold secrets, and then the redacted form that is stored. */

import { isAboutSecret } from '../../model/finding.ts';
import { type Hashes, hashOf, MAX_COUNT, MAX_LENGTH, type Result } from '../../model/result.ts';
import { isPresent, unique } from '../../util/lists.ts';
import { type Json, labels, list, object, objects, string, unlessEmpty } from './json.ts';
import { fieldsOf, packageOf } from './packages.ts';
import { codePlace, isWebResult, packagePlace, type Place, type Site, webPlace } from './place.ts';
import { cleaned, isSecretMessage, possibleSecrets, quotesOf, withoutQuotes, withoutValues } from './redact.ts';
import { advisoriesIn, cwesOf, LEVELS, propertiesOf, type Rating, ratingsOf, type SarifRule } from './rules.ts';
import { firstSentence, type Wording } from './wording.ts';

/** Longer than what is stored, so that a message is redacted before it is cut. */
const MAX_RAW_LENGTH = 3 * MAX_LENGTH.message;
const MAX_PLACEHOLDERS = 50;

function fill(template: string, values: readonly unknown[]): string {
  let text = '';
  let from = 0;
  let count = 0;
  for (const { 0: found, 1: number, index } of template.matchAll(/\{\{|\}\}|\{(\d{1,3})\}/g)) {
    const value = number === undefined ? found.charAt(0) : values[Number(number)];
    const written = typeof value === 'string' || typeof value === 'number' ? String(value) : found;
    text += template.slice(from, index) + written.slice(0, MAX_RAW_LENGTH);
    from = index + found.length;
    if (text.length >= MAX_RAW_LENGTH || ++count >= MAX_PLACEHOLDERS) break;
  }
  return (text + template.slice(from)).slice(0, MAX_RAW_LENGTH);
}

/** A result's message with its arguments filled in. It may hold secrets. */
export function rawMessageOf(result: Json, { descriptor, owner }: { descriptor: Json; owner: Json }): string {
  const { text = result.message, markdown, id, arguments: values } = object(result.message);
  const stored = (strings: unknown): unknown => object(object(strings)[string(id) ?? '']).text;
  const template = [text, stored(descriptor.messageStrings), stored(owner.globalMessageStrings), markdown]
    .map((candidate) => string(candidate, MAX_RAW_LENGTH))
    .find(Boolean);
  return template && list(values).length > 0 ? fill(template, list(values)) : (template ?? '');
}

/** Links such as `[this value](1)` lead to other places in the log, which a ticket does not have. */
function withoutLocalLinks(message: string): string {
  return message.replace(/\[((?:\\.|[^[\]\\]){1,200})\]\(\d{1,6}\)/g, '$1').replace(/\\([[\]])/g, '$1');
}

/** Members of a fingerprint that describe a commit or a whole file. */
const NOT_OF_RESULT = /commit|author|email|date$|filehash/i;
const PLACEHOLDER = /^(?:requires login|redacted|unknown|none|null|n\/a|\*+)$/i;
/** Positions, times and generated ids, which change while the finding stays. */
const UNSTABLE =
  /\b(?:lines?|columns?|col|offset|position)[ :#]{1,3}\d+(?:[-:]\d+)?|(?<=\.[a-z]{1,5})(?::\d+){1,2}|\(\d{1,7}, ?\d{1,7}\)|\b\d{4}-\d\d-\d\d[T ][\d:.]{5,18}|\b[\da-f]{16,64}\b/gi;

function hash(...parts: string[]): string {
  return hashOf(parts.join('\0'));
}

/** Ignores spacing, and comments at the end of a line, where suppressions stand. */
function codeHash(snippet: string | undefined): string | undefined {
  if (snippet === undefined || PLACEHOLDER.test(snippet.trim())) return undefined;
  const code = snippet.replace(/(?<=\S)[ \t]{1,20}(?:#|\/\/|\/\*).*/g, '').replace(/\s+/g, '');
  return code ? hash(code) : undefined;
}

function valuesOf(fingerprints: unknown): string[] {
  const all = object(fingerprints);
  return Object.keys(all)
    .slice(0, 20)
    .toSorted()
    .flatMap((key) => {
      const value = string(all[key]) ?? string(object(all[key]).value);
      return value && !NOT_OF_RESULT.test(key) && !PLACEHOLDER.test(value) ? [value] : [];
    });
}

/** Drops the number that counts equal hashes, because the numbers shift when one of those findings is fixed. */
function fingerprintOf(result: Json, code: string | undefined): string | undefined {
  // The first by name is the oldest version, which a scanner keeps writing when it adds another.
  const whole = string(result.correlationGuid) ?? valuesOf(result.fingerprints)[0];
  if (whole) {
    // Semgrep's hash is of the pattern that matched, so different code can share it.
    const pattern = /^([\da-f]{32,})_\d+$/.exec(whole)?.[1];
    return pattern ? hash(pattern, code ?? '') : hash(whole);
  }
  const parts = valuesOf(result.partialFingerprints).map((part) => part.replace(/(?<=^[\da-f]{8,64}):\d+$/, ''));
  return parts.length > 0 ? hash(...parts) : undefined;
}

/** `message` has been redacted. */
function messageHash(message: string | undefined, { address }: Site): string | undefined {
  if (!message) return undefined;
  const path = address?.path ?? '';
  const name = path.slice(path.lastIndexOf('/') + 1);
  // A word that holds the file's name changes when the file is renamed.
  const words = message.replace(UNSTABLE, '').split(/\s+/);
  return hash(words.filter((word) => name === '' || !word.includes(name)).join(''));
}

function codeHashes(result: Json, site: Site, message: string | undefined): Hashes | undefined {
  const code = codeHash(site.snippet);
  return unlessEmpty({
    fingerprint: fingerprintOf(result, code),
    code,
    context: codeHash(site.context),
    message: messageHash(message, site),
    scope: site.scope && hash(site.scope),
  });
}

/** A result that is understood, and not yet redacted. */
export interface Draft extends Pick<Result, 'tool' | 'component' | 'fixAvailable'> {
  raw: Json;
  rule: SarifRule;
  site: Site;
  message: string;
  rating: Rating;
  cwes: number[];
  advisories: string[];
  /** Set if it is about a secret: what the secret may be. */
  secrets?: string[];
}

export function draftOf(raw: Json, rule: SarifRule, site: Site, run: Json): Draft {
  const properties = object(raw.properties);
  const message = rawMessageOf(raw, rule);
  const fields = fieldsOf(message);
  const tags = labels(properties.tags);
  const cwes = unique([...cwesOf(properties, objects(raw.taxa), run.taxonomies), ...rule.cwes]);
  const advisories = advisoriesIn([...rule.advisories, ...labels(properties.cve), ...tags]);
  const found = packageOf({
    result: raw,
    message,
    fields,
    logicalName: site.logicalName,
    ruleProperties: object(rule.descriptor.properties),
    fixes: rule.fixes,
    isAdvisory: advisories.length > 0,
  });
  const isWeb = !found && isWebResult(raw, site);
  // A rule for code may cite a CVE too, but is not named after it.
  const isPackage = found !== undefined || (!isWeb && advisories.some((id) => rule.id?.startsWith(id)));
  const isSecret = !isPackage && (rule.isSecret || isAboutSecret({ cwes }) || isSecretMessage(message));
  const level = LEVELS.get(raw.level) ?? ((raw.kind ?? 'fail') === 'fail' ? (rule.level ?? 'medium') : 'informational');
  const { security, own } = ratingsOf(properties, [fields.get('severity'), ...tags]);
  return {
    raw,
    rule,
    site,
    message,
    tool: isPackage ? 'sca' : isWeb ? 'dast' : 'sast',
    component: found?.component,
    fixAvailable: found?.fixAvailable,
    rating: security ?? rule.ratings.security ?? own ?? rule.ratings.own ?? { severity: level },
    cwes: cwes.slice(0, MAX_COUNT.cwes),
    advisories,
    secrets: isSecret ? possibleSecrets(site.snippet ?? '', message) : undefined,
  };
}

/** A suppression that is rejected or still under review leaves the result open. */
function suppressionOf(raw: Json, redact: (text: unknown) => string | undefined): Result['suppression'] {
  const all = objects(raw.suppressions);
  if (all.length === 0 || all.some(({ status, state }) => (status ?? state ?? 'accepted') !== 'accepted')) {
    return undefined;
  }
  return { justification: all.map(({ justification }) => redact(justification)).find(Boolean) };
}

function placeByTool({ tool, raw, site, message }: Draft, run: Json, isImage: boolean): Place {
  if (tool === 'dast') return webPlace(raw, site);
  if (tool === 'sca') return packagePlace(site, isImage || / (?:in|from) image /.test(message));
  return codePlace(site, run);
}

function hashesOf({ tool, raw, site, component, secrets }: Draft, message: string | undefined): Result['hashes'] {
  // A package is known by its name. Its fingerprints and message change with its version.
  if (secrets || component) return undefined;
  return tool === 'sast' ? codeHashes(raw, site, message) : unlessEmpty({ message: messageHash(message, site) });
}

function repeatsPackage({ message, component }: Draft, { text }: Wording): boolean {
  return component !== undefined && text?.description !== undefined && message.includes(component.name);
}

function addsNothing(message: string, { type, title, text }: Wording): boolean {
  const start = message.replace(/[.…]$/, '');
  return [type, title, text?.description].some((known) => known?.startsWith(start));
}

export function resultOf(draft: Draft, wording: Wording, run: Json, isImage: boolean): Result {
  const { raw, rule, site, tool, secrets } = draft;
  const quotes = quotesOf(raw, site.snippet, secrets);
  const redact = (text: unknown): string | undefined =>
    cleaned(text, MAX_LENGTH.message, (head) => withoutValues(withoutLocalLinks(withoutQuotes(head, quotes))));
  // CodeQL repeats a sentence for each path that leads to the result.
  const whole = unique(draft.message.split('\n')).join('\n');
  const message = secrets || repeatsPackage(draft, wording) ? undefined : redact(whole);
  const properties = [...(secrets ? [] : propertiesOf(object(raw.properties), quotes)), ...rule.properties];
  const { path, line, column, width, location, language } = placeByTool(draft, run, isImage);
  return {
    tool,
    severity: draft.rating.severity,
    score: draft.rating.score,
    type: wording.type ?? (secrets ? 'Exposed secret' : firstSentence(message)) ?? firstSentence(rule.id) ?? 'Finding',
    checker: rule.id ?? 'unnamed',
    title: wording.title,
    cwes: draft.cwes.length > 0 ? draft.cwes : undefined,
    path,
    line,
    column,
    // The width would give away a secret's length.
    width: secrets ? undefined : width,
    location,
    language,
    component: draft.component,
    vulnerabilities: draft.advisories.length > 0 ? draft.advisories : undefined,
    fixAvailable: draft.fixAvailable,
    message: isPresent(message) && !addsNothing(message, wording) ? message : undefined,
    suppression: suppressionOf(raw, redact),
    properties: unlessEmpty(Object.fromEntries(properties.slice(0, MAX_COUNT.properties).toReversed())),
    rule: wording.key,
    isSecret: secrets && true,
    hashes: hashesOf(draft, message),
  };
}
