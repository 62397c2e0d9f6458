export interface Scan {
  id: string;
  projectId: string;
  branchId?: string;
  /** Its branch, tool and scan mode. Only scans of one series can be compared. */
  series: string;
  /** In lower case, as findings name it: `sast`, `sca`, `dast`. */
  tool: string;
  scanMode?: string;
  startedAt: number;
  endedAt: number;
  previousId?: string;
  /** False for IDE and preflight runs, which say nothing about a branch. */
  isBranchScan: boolean;
}

export interface ScanList {
  /** The most recently updated first. */
  scans: Scan[];
  /** False when the list was cut off before it reached known scans. */
  complete: boolean;
}

/** How many scans are listed at most, and so how many ids are worth remembering. */
export const SCAN_WINDOW = 1000;

/** What a scan changed, against the one before it in its series. `new-post-test` came after it ended, as a CVE can. */
export type Delta = 'new' | 'new-post-test' | 'resolved';
