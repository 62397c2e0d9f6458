import { closest, distance } from 'fastest-levenshtein';
import type * as z from 'zod';
import { SOURCE_IDS, tokenOf } from '../model/source-kind.ts';

export interface Complaint {
  path: PropertyKey[];
  message: string;
}

const KINDS: Record<string, string> = {
  object: 'a set of "key: value" pairs',
  record: 'a set of "key: value" pairs',
  array: 'a list, with "- " before each entry',
  string: 'text',
  int: 'a whole number',
  number: 'a number',
  boolean: 'true or false',
};

const SIZE_UNITS: Record<string, string> = { string: ' characters long', array: ' entries long' };

/** For a secret that was written into the policy. Names the right variable where the section tells which. */
function secretsHint([section]: PropertyKey[]): string {
  const source = SOURCE_IDS.find((id) => id === section);
  const token = section === 'directory' ? 'LDAP_PASSWORD' : source && tokenOf(source);
  const variables = token
    ? `the variable ${token}`
    : 'variables such as POLARIS_API_TOKEN, JIRA_EMAIL and JIRA_API_TOKEN';
  return `Secrets stay out of the policy: set ${variables} instead.`;
}

function suggest(input: string, known: string[]): string {
  const lowered = known.map((word) => word.toLowerCase());
  const nearest = closest(input.toLowerCase(), lowered);
  const isClose = distance(input.toLowerCase(), nearest) <= Math.max(2, input.length / 3);
  return isClose ? `Did you mean "${known[lowered.indexOf(nearest)]}"?` : `Use one of: ${known.join(', ')}.`;
}

function nameOf(path: PropertyKey[]): string {
  const name = path.map((step) => (typeof step === 'number' ? `[${step}]` : `.${String(step)}`)).join('');
  return name.slice(1) || 'The policy';
}

function problemOf(issue: z.core.$ZodIssue): string {
  if (issue.code === 'invalid_value') {
    const known = issue.values.map(String);
    return `cannot be ${JSON.stringify(issue.input)}. ${suggest(typeof issue.input === 'string' ? issue.input : '', known)}`;
  }
  if (issue.code === 'invalid_type' && issue.input === undefined) return 'is missing. Add it.';
  if (issue.code === 'invalid_type' && issue.input === null) return 'is empty. Give it a value or remove it.';
  if (issue.code === 'invalid_type' && issue.message.startsWith('Invalid input'))
    return `must be ${KINDS[issue.expected] ?? issue.expected}.`;
  if (issue.code === 'too_small')
    return issue.origin === 'number' ? `must be at least ${issue.minimum}.` : 'is empty. Give it a value or remove it.';
  if (issue.code === 'too_big') {
    return `must be at most ${issue.maximum}${SIZE_UNITS[issue.origin] ?? ''}.`;
  }
  return `${issue.message}.`;
}

/** Turns one of zod's issues into sentences that name the cause and the fix. */
export function explainIssue(issue: z.core.$ZodIssue, parent: PropertyKey[] = []): Complaint[] {
  const path = [...parent, ...issue.path];
  if (issue.code === 'unrecognized_keys') {
    const where = path.length > 0 ? ` in ${nameOf(path)}` : '';
    return issue.keys.map((key) => ({
      path: [...path, key],
      message: `Unknown key "${key}"${where}. ${/token|secret|password|email/i.test(key) ? secretsHint(path) : suggest(key, issue.message.split(', '))}`,
    }));
  }
  if (issue.code === 'invalid_union') {
    // The alternative that accepted the value's type is the one that was meant.
    const meant = issue.errors.find((issues) =>
      issues.some((inner) => inner.code !== 'invalid_type' || inner.path.length > 0),
    );
    return (meant ?? issue.errors[0] ?? []).flatMap((inner) => explainIssue(inner, path));
  }
  // A single value stands for a list of one, and its index would only confuse.
  const shown = typeof path.at(-1) === 'number' && path.length > 2 ? path.slice(0, -1) : path;
  return [{ path, message: `${nameOf(shown)} ${problemOf(issue)}` }];
}
