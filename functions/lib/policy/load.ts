/** Loads and checks a policy. Each `file` entry under `rules` or `routes` is replaced by that file's own list. */
import { existsSync, realpathSync } from 'node:fs';
import { dirname, isAbsolute, join } from 'node:path';
import { closest, distance } from 'fastest-levenshtein';
import { globSync, isDynamicPattern } from 'tinyglobby';
import * as z from 'zod';
import { SOURCE_IDS, tokenOf } from '../model/source-kind.ts';
import type { NonEmpty } from '../util/lists.ts';
import { type Policy, policySchema } from './schema.ts';
import { section, text } from './values.ts';
import { whenSchema } from './when.ts';
import { type Mistake, parseYaml, PolicyError, readText, refusal, type YamlFile } from './yaml-file.ts';

export const DEFAULT_POLICY_FILE = 'polaris-triage.yaml';

export interface LoadedPolicy {
  policy: Policy;
  /** The data of all its files as one, before defaults, as it is packed with the functions. */
  source: unknown;
  /** Things that are valid, but probably not what the author meant. */
  warnings: string[];
}

/** Checks the whole policy, and names each mistake by the file and line in which it was written. */
function checked(source: unknown, main: YamlFile, items: Partial<Record<PropertyKey, Item[]>>): Policy {
  const { data, error } = policySchema.safeParse(source, { reportInput: true });
  if (!error) return data;
  throw refusal(
    error.issues.flatMap((issue) => {
      const [list = '', position, ...rest] = issue.path;
      const item = typeof position === 'number' ? items[list]?.[position] : undefined;
      const own = item ? { ...issue, path: [list, item.index, ...rest] } : issue;
      return explainIssue(own).map((complaint) => mistakeAt(item?.file ?? main, complaint));
    }),
  );
}

export function parsePolicy(content: string, file: string): LoadedPolicy {
  const main = parseYaml(content, file);
  const written = mappingSchema.safeParse(main.data).data;
  const expansion = expansionOf(main);
  const items = Object.fromEntries(
    LISTS.flatMap((list) => {
      const values = written?.[list];
      return Array.isArray(values) ? [[list, expansion.itemsOf(list, values)]] : [];
    }),
  );
  const sourceWith = (valueOf: (item: Item) => unknown): unknown =>
    written
      ? { ...written, ...Object.fromEntries(Object.entries(items).map(([list, some]) => [list, some.map(valueOf)])) }
      : main.data;
  // The rules are first checked as written, so that no mistake is reported in conditions that a `file` entry added.
  checked(
    sourceWith(({ value }) => value),
    main,
    items,
  );
  const source = sourceWith(confined);
  return { policy: checked(source, main, items), source, warnings: expansion.unusedLists() };
}

export function loadPolicy(file: string): LoadedPolicy {
  const ifUnreadable = (why: string): PolicyError =>
    new PolicyError(
      `${file}: The policy file cannot be read (${why}). Check its path, or write one with "polaris-triage init".`,
    );
  return parsePolicy(readText(file, ifUnreadable), file);
}

// Entries that name other files

const LISTS = ['rules', 'routes'] as const;
type ListName = (typeof LISTS)[number];

const MAX_FILE_READS = 2000;

export const fileEntrySchema = section({ file: text, when: whenSchema.optional() });

const mappingSchema = z.record(z.string(), z.unknown());
type Mapping = z.infer<typeof mappingSchema>;

const teamFileSchema = z.object({ rules: z.array(z.unknown()).optional(), routes: z.array(z.unknown()).optional() });

/** A rule or a route as it was written, and where. */
interface Item {
  value: unknown;
  file: YamlFile;
  index: number;
  /** The `when` of each entry through which it came, as it was written. */
  confinedTo: Mapping[];
}

function mistakeAt(file: YamlFile, { path, message }: Complaint): Mistake {
  return { file: file.name, line: file.lineOf(path), message };
}

function check<T>(schema: z.ZodType<T>, value: unknown, file: YamlFile, path: PropertyKey[]): T {
  const { data, error } = schema.safeParse(value, { reportInput: true });
  if (!error) return data;
  throw refusal(
    error.issues.flatMap((issue) => explainIssue(issue, path)).map((complaint) => mistakeAt(file, complaint)),
  );
}

function checkTeamFile(file: YamlFile): z.infer<typeof teamFileSchema> {
  const lists = check(teamFileSchema, file.data, file, []);
  const others = Object.keys(mappingSchema.parse(file.data)).filter((key) => !LISTS.some((list) => list === key));
  const complaintOf = (key: string): Complaint => ({
    path: [key],
    message: `"${key}" cannot be set here. A file that a "file" entry names holds only "rules", "routes" and keys that start with "x-".`,
  });
  if (others.length > 0) throw refusal(others.map((key) => mistakeAt(file, complaintOf(key))));
  return lists;
}

/** The files that an entry names, in the order of their paths, which is the same on every machine. */
function pathsOf(pattern: string, from: YamlFile): string[] {
  const cwd = dirname(from.name);
  const found = isDynamicPattern(pattern) ? globSync(pattern, { cwd, expandDirectories: false }).toSorted() : [pattern];
  return found.map((path) => (isAbsolute(path) ? path : join(cwd, path)));
}

interface Expansion {
  itemsOf(list: ListName, values: unknown[]): Item[];
  /** A sentence for each list in a file that no entry has taken. */
  unusedLists(): string[];
}

function expansionOf(policyFile: YamlFile): Expansion {
  const read = new Map<string, { file: YamlFile; lists: Partial<Record<ListName, unknown[]>>; used: Set<ListName> }>();
  let reads = 0;

  /** `chain` holds the files that have led here, the policy first. */
  function expand(list: ListName, values: unknown[], chain: NonEmpty<YamlFile>, confinedTo: Mapping[]): Item[] {
    const from = chain.at(-1) ?? policyFile;
    return values.flatMap((value, index): Item[] => {
      const written = mappingSchema.safeParse(value).data;
      if (!written || !('file' in written)) return [{ value, file: from, index, confinedTo }];
      const entry = check(fileEntrySchema, value, from, [list, index]);
      const refuse = (message: string): PolicyError =>
        refusal([mistakeAt(from, { path: [list, index, 'file'], message })]);
      const paths = pathsOf(entry.file.replaceAll('\\', '/'), from);
      if (paths.length === 0)
        throw refuse(`No file matches "${entry.file}". It is relative to the file that names it.`);
      return paths.flatMap((path) => {
        if (++reads > MAX_FILE_READS)
          throw refuse(`The entries name more than ${MAX_FILE_READS} files. Narrow this one.`);
        const content = readText(path, (why) =>
          refuse(`${path} cannot be read (${why}). It is relative to the file that names it.`),
        );
        const real = realpathSync(path);
        if (chain.some(({ name }) => existsSync(name) && realpathSync(name) === real))
          throw refuse(
            `This makes a cycle: ${[...chain.map(({ name }) => name), path].join(' names ')}. Remove or narrow one entry.`,
          );
        const file = read.get(real)?.file ?? parseYaml(content, path);
        const team = read.get(real) ?? { file, lists: checkTeamFile(file), used: new Set() };
        read.set(real, team);
        team.used.add(list);
        const when = mappingSchema.safeParse(written.when).data;
        return expand(list, team.lists[list] ?? [], [...chain, file], when ? [...confinedTo, when] : confinedTo);
      });
    });
  }

  return {
    itemsOf: (list, values) => expand(list, values, [policyFile], []),
    unusedLists: () =>
      [...read.values()].flatMap(({ file, lists, used }) =>
        LISTS.filter((list) => lists[list]?.length && !used.has(list)).map(
          (list) => `The "${list}" of ${file.name} are not used. Name that file under "${list}" too.`,
        ),
      ),
  };
}

/** Conditions that hold where both do. */
function both(outer: Mapping, inner: Mapping): Mapping {
  return Object.keys(outer).some((key) => key in inner) ? { all: [outer, inner] } : { ...outer, ...inner };
}

/** A valid rule or route with the conditions of its entries added to its own. */
function confined({ value, confinedTo }: Item): unknown {
  if (confinedTo.length === 0) return value;
  const { when = {}, ...rest } = mappingSchema.parse(value);
  return { ...rest, when: confinedTo.reduceRight((inner, outer) => both(outer, inner), mappingSchema.parse(when)) };
}

// zod's issues in words

interface Complaint {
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
function secretsHint([topKey]: PropertyKey[]): string {
  const source = SOURCE_IDS.find((id) => id === topKey);
  const token = topKey === 'directory' ? 'LDAP_PASSWORD' : source && tokenOf(source);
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
function explainIssue(issue: z.core.$ZodIssue, parent: PropertyKey[] = []): Complaint[] {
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
