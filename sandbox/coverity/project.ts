import type { Clock } from '../clock.ts';
import type { Issue } from './issues.ts';
import { TriageLog } from './triage-log.ts';

export interface Branch {
  id: string;
  name: string;
}

export interface Run {
  id: string;
  revisionId: string;
  branch: Branch;
  analyser: string;
  at: number;
  isComplete: boolean;
  issues: Map<string, Issue>;
}

export interface Transition {
  type: 'opened' | 'closed';
  at: number;
  run: Run;
}

/** An issue as one branch has seen it. */
export interface Sighting {
  issue: Issue;
  /** The last run that found it. */
  run: Run;
  isFixed: boolean;
  transitions: Transition[];
}

export class Project {
  readonly id: string;
  name: string;
  branches: Branch[] = [];
  mainBranch: Branch | undefined;
  runs: Run[] = [];
  readonly triage: TriageLog;
  isInTrash = false;
  /** While it is true, lists of issues are empty and say that they are not complete. */
  isIndexing = false;
  /** By issue key: the status with which a write that names it is answered. With 201, the key counts as failed. */
  readonly failsToTriage = new Map<string, number>();
  readonly #clock: Clock;
  readonly #newId: () => string;

  constructor(name: string, clock: Clock, newId: () => string) {
    [this.#clock, this.#newId] = [clock, newId];
    this.id = newId();
    this.name = name;
    this.triage = new TriageLog(clock);
    this.mainBranch = this.branch('main');
  }

  /** It is made if there is none of this name. */
  branch(name: string): Branch {
    const branch = this.branches.find((one) => one.name === name) ?? { id: this.#newId(), name };
    if (!this.branches.includes(branch)) this.branches.push(branch);
    return branch;
  }

  deleteBranch(name: string): void {
    this.branches = this.branches.filter((branch) => branch.name !== name);
    this.runs = this.runs.filter(({ branch }) => branch.name !== name);
  }

  scan(
    issues: Issue[],
    { branch = this.mainBranch?.name ?? 'main', analyser = 'Coverity', isComplete = true } = {},
  ): Run {
    const run = {
      id: this.#newId(),
      revisionId: this.#newId(),
      branch: this.branch(branch),
      analyser,
      at: this.#clock.now(),
      isComplete,
      issues: new Map(issues.map((issue) => [issue.key, issue])),
    };
    this.runs.push(run);
    return run;
  }

  #completedRuns(branch: Branch): Run[] {
    return this.runs.filter((run) => run.branch === branch && run.isComplete);
  }

  /** Of each analyser. */
  latestRuns(branch: Branch): Run[] {
    return [...new Map(this.#completedRuns(branch).map((run) => [run.analyser, run])).values()];
  }

  /** Every issue that a run of the branch has found. */
  sightings(branch: Branch): Sighting[] {
    const all = new Map<string, Sighting>();
    for (const run of this.#completedRuns(branch)) {
      for (const one of all.values()) {
        if (one.isFixed || one.run.analyser !== run.analyser || run.issues.has(one.issue.key)) continue;
        one.isFixed = true;
        one.transitions.push({ type: 'closed', at: run.at, run });
      }
      for (const issue of run.issues.values()) {
        const { isFixed = true, transitions = [] } = all.get(issue.key) ?? {};
        if (isFixed) transitions.push({ type: 'opened', at: run.at, run });
        all.set(issue.key, { issue, run, isFixed: false, transitions });
      }
    }
    return [...all.values()];
  }
}
