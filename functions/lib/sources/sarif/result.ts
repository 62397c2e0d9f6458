import { isAboutSecret } from '../../model/finding.ts';
import { MAX_COUNT, MAX_LENGTH, type Result } from '../../model/result.ts';
import { isPresent, unique } from '../../util/lists.ts';
import { codeHashes, messageHash } from './hashes.ts';
import { advisoriesIn, cwesOf } from './identifiers.ts';
import { type Json, labels, object, objects, string, unlessEmpty } from './json.ts';
import { fieldsOf, messageOf, withoutLocalLinks } from './message.ts';
import { packageOf } from './packages.ts';
import { codePlace, isWebResult, packagePlace, type Place, type Site, webPlace } from './place.ts';
import { propertiesOf } from './properties.ts';
import { cleaned, isTelling, quotesOf, withoutQuotes, withoutValues } from './redact.ts';
import type { Rule } from './rules.ts';
import { isSecretMessage, possibleSecrets } from './secrets.ts';
import { levelOf, type Rating, ratingOf, ratingsOf } from './severity.ts';
import { firstSentence, type Wording } from './wording.ts';

/** A result that is understood, and not yet redacted. */
export interface Draft extends Pick<Result, 'tool' | 'component' | 'fixAvailable'> {
  raw: Json;
  rule: Rule;
  site: Site;
  message: string;
  rating: Rating;
  cwes: number[];
  advisories: string[];
  /** Set if it is about a secret: what the secret may be. */
  secrets?: string[];
}

export function draftOf(raw: Json, rule: Rule, site: Site, run: Json): Draft {
  const properties = object(raw.properties);
  const message = messageOf(raw, rule);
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
  const level = levelOf(raw.level) ?? ((raw.kind ?? 'fail') === 'fail' ? (rule.level ?? 'medium') : 'informational');
  return {
    raw,
    rule,
    site,
    message,
    tool: isPackage ? 'sca' : isWeb ? 'dast' : 'sast',
    component: found?.component,
    fixAvailable: found?.fixAvailable,
    rating: ratingOf(ratingsOf(properties, [fields.get('severity'), ...tags]), rule.ratings, level),
    cwes: cwes.slice(0, MAX_COUNT.cwes),
    advisories,
    secrets: isSecret ? possibleSecrets(site.snippet ?? '', message) : undefined,
  };
}

/** The cookies and credentials of a result's request and response, which its message may repeat. */
function trafficSecrets({ webRequest, webResponse }: Json): string[] {
  return [webRequest, webResponse]
    .flatMap((part) => Object.entries(object(object(part).headers)))
    .flatMap(([name, value]) => (/cookie|auth|token|key/i.test(name) ? (string(value)?.split(/[\s;=]+/) ?? []) : []))
    .filter(isTelling)
    .slice(0, 40);
}

/** A suppression that is rejected or still under review leaves the result open. */
function suppressionOf(raw: Json, redact: (text: unknown) => string | undefined): Result['suppression'] {
  const all = objects(raw.suppressions);
  if (all.length === 0 || all.some(({ status, state }) => (status ?? state ?? 'accepted') !== 'accepted')) {
    return undefined;
  }
  return { justification: all.map(({ justification }) => redact(justification)).find(Boolean) };
}

function placeOf({ tool, raw, site, message }: Draft, run: Json, isImage: boolean): Place {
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
  const quotes = [...quotesOf(site.snippet), ...(secrets ?? []), ...trafficSecrets(raw)];
  const redact = (text: unknown): string | undefined =>
    cleaned(text, MAX_LENGTH.message, (head) => withoutValues(withoutLocalLinks(withoutQuotes(head, quotes))));
  // CodeQL repeats a sentence for each path that leads to the result.
  const whole = unique(draft.message.split('\n')).join('\n');
  const message = secrets || repeatsPackage(draft, wording) ? undefined : redact(whole);
  const properties = [...(secrets ? [] : propertiesOf(object(raw.properties), quotes)), ...rule.properties];
  const { path, line, column, width, location, language } = placeOf(draft, run, isImage);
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
