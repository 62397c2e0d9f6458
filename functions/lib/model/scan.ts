import * as z from 'zod';

/** The `tool` of a scan whose findings can be of any. */
export const ANY_TOOL = 'any';

export const scanSchema = z.object({
  id: z.string(),
  projectId: z.string(),
  branchId: z.string().optional(),
  /** Its branch, tool and scan mode. Only scans of one series can be compared. */
  series: z.string(),
  /** In lower case, as findings name it: `sast`, `sca`, `dast`. */
  tool: z.string(),
  scanMode: z.string().optional(),
  /** As messages name it, where `tool` does not. */
  scanner: z.string().optional(),
  startedAt: z.number(),
  endedAt: z.number(),
  previousId: z.string().optional(),
  /** False for IDE and preflight runs, which say nothing about a branch. */
  isBranchScan: z.boolean(),
});
export type Scan = z.infer<typeof scanSchema>;

/** Tells a poll that a project has been scanned. Its `id` is new with each scan, and need not be that of a `Scan`. */
export type ScanNotice = Pick<Scan, 'id' | 'projectId' | 'branchId' | 'isBranchScan'>;

/** The `branchId` of a notice that does not say which branch was scanned. */
export const UNKNOWN_BRANCH = 'unknown';

export interface ScanList<T extends ScanNotice = Scan> {
  /** The most recently updated first. */
  scans: T[];
  /** False when the list was cut off before it reached known scans. */
  complete: boolean;
}

/** A scan that would close more tickets than this, and over half of its series' tickets, needs a later scan to confirm it. */
export const MASS_CLOSE_TICKETS = 20;

/** How many scans are listed at most, and so how many ids are worth remembering. */
export const SCAN_WINDOW = 1000;

/** What a scan changed, against the one before it in its series. `new-post-test` appeared after the scan ended, as a CVE can. */
export type Delta = 'new' | 'new-post-test' | 'resolved';

const bookmarkSchema = z.object({
  ids: z.array(z.string()),
  /** Where the list goes on, in the source's own terms. Absent once it is complete. */
  position: z.string().optional(),
});

export const bookmarksSchema = z.record(z.string(), bookmarkSchema);

/** How far each long list of ids has been read. A source updates its bookmark after each page, and goes on from it. */
export type Bookmarks = z.infer<typeof bookmarksSchema>;
