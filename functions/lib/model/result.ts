import * as z from 'zod';
import { hash as oneShotHash } from 'node:crypto';
import { FINDING_ID, SEVERITIES } from './finding.ts';
import type { ProjectNames } from './project.ts';

/** The longest that each kind of text may be, in UTF-16 units. */
export const MAX_LENGTH = { type: 100, name: 300, place: 1000, message: 1000, text: 6000, key: 40, value: 100 };
export const MAX_COUNT = { cwes: 10, vulnerabilities: 10, properties: 8 };
const HASH_LENGTH = 12;

/** Stored hashes and ids come from this function, so it must never change. It is quicker than `shortHash`. */
export function hashOf(content: string, length = HASH_LENGTH): string {
  return oneShotHash('sha256', content).slice(0, length);
}

const text = (maxLength: number): z.ZodString => z.string().min(1).max(maxLength);
const hash = z.string().length(HASH_LENGTH);
const position = z.int().positive();

/** For matching only. Each stays the same when lines shift. */
export const hashesSchema = z.object({
  /** The scanner's own identity for the result. */
  fingerprint: hash.optional(),
  code: hash.optional(),
  /** The code with the lines around it. */
  context: hash.optional(),
  message: hash.optional(),
  /** The function, class or resource that holds it. */
  scope: hash.optional(),
});
export type Hashes = z.infer<typeof hashesSchema>;

/** One thing that a scanner reported. Empty members are left out. */
export const resultSchema = z.object({
  tool: z.enum(['sast', 'sca', 'dast', 'license']),
  /** Absent if the scanner's rating has no counterpart among ours. */
  severity: z.enum(SEVERITIES).optional(),
  score: z.number().positive().max(10).optional(),
  type: text(MAX_LENGTH.type),
  checker: text(MAX_LENGTH.name),
  title: text(MAX_LENGTH.name).optional(),
  cwes: z.array(position).max(MAX_COUNT.cwes).optional(),
  /** A file, or a package's manifest. Relative to the repository where its root is known: see `isInRepository`. */
  path: text(MAX_LENGTH.place).optional(),
  line: position.optional(),
  column: position.optional(),
  /** How many columns it spans, if it lies on one line. */
  width: position.optional(),
  /** A place that is no file: an image, a web address, a function. */
  location: text(MAX_LENGTH.place).optional(),
  language: text(MAX_LENGTH.key).optional(),
  component: z
    .object({
      name: text(MAX_LENGTH.name),
      version: text(MAX_LENGTH.value).optional(),
      coordinates: text(MAX_LENGTH.name).optional(),
      nearestUpgrade: text(MAX_LENGTH.value).optional(),
    })
    .optional(),
  /** CVEs first. */
  vulnerabilities: z.array(text(MAX_LENGTH.value)).max(MAX_COUNT.vulnerabilities).optional(),
  fixAvailable: z.boolean().optional(),
  /** Plain text. Left out where it adds nothing to the rule's texts. */
  message: text(MAX_LENGTH.message).optional(),
  suppression: z
    .object({
      justification: text(MAX_LENGTH.message).optional(),
      /** The scanner no longer lists the result. See `matchWithHidden`. */
      isHidden: z.literal(true).optional(),
    })
    .optional(),
  /** The component is still there, but the policy no longer lists its licence. It is neither a finding nor fixed. */
  isUnlisted: z.literal(true).optional(),
  properties: z
    .record(text(MAX_LENGTH.key), text(MAX_LENGTH.value))
    .refine((properties) => Object.keys(properties).length <= MAX_COUNT.properties)
    .optional(),
  /** The source's own key for the finding, where our id is only a part of it. */
  sourceKey: z.string().optional(),
  /** The key of its long texts in `Rules`. */
  rule: hash.optional(),
  /** The result is about a secret, so nothing of its code, message or fingerprint is stored. */
  isSecret: z.literal(true).optional(),
  /** Numbers results that differ only in what is not stored, such as two secrets on one line. */
  variant: position.optional(),
  hashes: hashesSchema.optional(),
});
export type Result = z.infer<typeof resultSchema>;

/** Long texts that results share. `description` and `help` are Markdown. */
const ruleTextSchema = z.object({
  description: text(MAX_LENGTH.text).optional(),
  help: text(MAX_LENGTH.text).optional(),
  helpUri: text(MAX_LENGTH.place).optional(),
});
export type RuleText = z.infer<typeof ruleTextSchema>;

/** Keyed by a hash of the texts, so the rules of two scans can be merged. */
export const rulesSchema = z.record(hash, ruleTextSchema);
export type Rules = z.infer<typeof rulesSchema>;

/** A result with the id of the finding that it shows. */
export const identifiedResultSchema = z.object({ id: z.string().regex(FINDING_ID), result: resultSchema });
export type IdentifiedResult = z.infer<typeof identifiedResultSchema>;

export function isAbsolute(path: string): boolean {
  return /^(?:[a-z]:)?\//i.test(path);
}

/** Whether a result's path can be linked to in the repository. */
export function isInRepository(path: string): boolean {
  return !isAbsolute(path) && !path.startsWith('../');
}

/** What one upload holds, and what became of it. */

export interface Provenance {
  /** When the scanner started or, failing that, ended. Epoch milliseconds. */
  ranAt?: number;
  repository?: string;
  commit?: string;
  branch?: string;
}

/** All runs of one scanner and category. */
export interface UploadedScan extends Provenance {
  scanner: string;
  seriesName: string;
  /** Empty if there is none. */
  category: string;
  results: Result[];
  rules: Rules;
  /** Why a finding that is missing from this scan may still be there. */
  incomplete?: string;
  /** A hash of the redacted results, so that it gives away no secret. */
  digest: string;
}

export interface Upload {
  scans: UploadedScan[];
  warnings: string[];
}

/** `new`, `fixed` and `unchanged` leave suppressed findings out. */
export type ScanCounts = Record<'new' | 'fixed' | 'unchanged' | 'suppressed', number>;

/** What the uploader says of an upload. */
export interface Destination extends ProjectNames {
  branch?: string;
  /** Makes `branch` the project's default one. */
  defaultBranch?: boolean;
  repository?: string;
  commit?: string;
}

export interface ImportedScan extends ScanCounts {
  /** Why the scan was not recorded. */
  skipped?: 'repeat' | 'older';
  scanner: string;
  category: string;
  /** Why the scan closes no ticket. */
  incomplete?: string;
}

/** The output of `import --json`, and the body of the upload route's response. */
export interface Imported extends Omit<ScanCounts, 'suppressed'> {
  project: string;
  branch: string;
  scans: ImportedScan[];
  warnings: string[];
}
