/** Which version of a component to move to. */
import type { Finding } from '../../model/finding.ts';
import { sourceKindOf } from '../../model/source-kind.ts';
import type { NonEmpty } from '../../util/lists.ts';
import { compareVersions } from '../../util/versions.ts';

/** For the findings of one component, most urgent first. Where each has its own fix, the latest covers the others. */
export function upgradeTarget(findings: NonEmpty<Finding>): string | undefined {
  const [lead] = findings;
  if (!sourceKindOf(lead.project).hasFixVersions) return lead.component?.nearestUpgrade;
  return findings
    .flatMap(({ component }) => component?.nearestUpgrade ?? [])
    .toSorted(compareVersions)
    .at(-1);
}
