/** Finds the repository and the commit that a ticket's links to the code are made from. */
import { scannedBy, type Finding } from '../lib/model/finding.ts';
import type { HandledScan } from '../lib/model/progress.ts';
import type { Job } from '../lib/runtime/job.ts';
import { placeholdersOf, repositoryOf } from '../lib/tickets/text/summary.ts';
import type { NonEmpty } from '../lib/util/lists.ts';

/** Takes one ticket's findings and its `repository` setting, and returns a function that gives a finding its repository. */
export type CodeLinker = (
  findings: NonEmpty<Finding>,
  rule: string,
  setting: string | undefined,
) => Promise<(finding: Finding) => Finding>;

/** The setting comes first, then what CI has said, then the source. Nothing is read until a finding has a file. */
export function codeLinker(job: Job, latestScans: HandledScan[]): CodeLinker {
  let stored: ReturnType<Job['projectLedger']['revisions']['list']> | undefined;
  return async (findings, rule, setting) => {
    const inFiles = findings.filter(({ path }) => path);
    if (inFiles.length === 0) return (finding) => finding;
    const revisions = (await (stored ??= job.projectLedger.revisions.list())).toSorted(
      (a, b) => b.value.at - a.value.at,
    );
    const configured = setting && repositoryOf(setting, placeholdersOf(findings, rule));
    const fromCi = revisions.find(({ value }) => value.repository)?.value.repository;
    const fallback = configured ?? fromCi ?? (await job.source.readRepository?.(job));
    return (finding) => {
      const url = configured ?? finding.repository?.url ?? fallback;
      if (!url) return finding;
      const revision = revisions.find(({ key }) => key === finding.branch?.id)?.value;
      // The commit of an earlier scan would show the finding's line number in other code.
      const isCurrent =
        revision && latestScans.every((scan) => !scannedBy(finding, scan) || scan.startedAt <= revision.at);
      return {
        ...finding,
        repository: { url, commit: finding.repository?.commit ?? (isCurrent ? revision.commit : undefined) },
      };
    };
  };
}
