/** What the two public feeds say of a finding's CVEs. */
import * as z from 'zod';
import { unique } from '../util/lists.ts';

export const FEEDS = ['kev', 'epss'] as const;
export type Feed = (typeof FEEDS)[number];

/** Only the feeds that the policy uses are looked at. */
export interface Risk {
  /** The finding's CVEs that are in CISA's catalogue. */
  exploited?: string[];
  /** The EPSS score of each of its CVEs, or null for one that has none. */
  scores?: (number | null)[];
  /** The feeds of which there is no copy. */
  unanswered?: Feed[];
}

export function cvesOf({ vulnerabilities }: { vulnerabilities: string[] }): string[] {
  return vulnerabilities.map((id) => id.toUpperCase()).filter(isCve);
}

export function isCve(id: string): boolean {
  return /^CVE-\d{4}-\d{4,15}$/.test(id);
}

export function isExploited({ risk }: { risk?: Risk }): boolean {
  return Boolean(risk?.exploited?.length);
}

export function exploitedCves(findings: { risk?: Risk }[]): string[] {
  return unique(findings.flatMap(({ risk }) => risk?.exploited ?? [])).toSorted();
}

/** A feed's content by CVE: its EPSS score, or 1 for an entry of the catalogue. */
export type FeedEntries = Map<string, number>;

export const feedStateSchema = z.object({
  /** The address and time of the last download, and why it failed if it did. */
  url: z.string(),
  triedAt: z.number(),
  failure: z.string().optional(),
  /** The last good copy. */
  copy: z
    .object({
      url: z.string(),
      readAt: z.number(),
      changedAt: z.number(),
      hash: z.string(),
      entries: z.number(),
      parts: z.number(),
    })
    .optional(),
});
export type FeedState = z.infer<typeof feedStateSchema>;
