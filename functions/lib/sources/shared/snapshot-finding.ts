/** A stored result as a `Finding`. */

import type { KeptTriage, Snapshot } from '../../ledger/sources.ts';
import { SUPPRESSED, type Finding, type FindingText, type Triage } from '../../model/finding.ts';
import type { Project } from '../../model/project.ts';
import type { Result, Rules } from '../../model/result.ts';
import { triageFrom } from './kept-triage.ts';
import type { Current } from './snapshots.ts';

/** A suppression is a person's, and stands for as long as the scanner reports it. */
function triageOf({ suppression }: Result, trail: KeptTriage | undefined): Triage {
  const kept = triageFrom(trail);
  if (!suppression) return kept;
  const comment = suppression.justification;
  return {
    ...kept,
    status: 'dismissed',
    statusSetAt: undefined,
    dismissalReason: SUPPRESSED,
    comment,
    touched: ['status'],
  };
}

function textOf({ message, rule = '' }: Result, rules: Rules): FindingText {
  const { description, help, helpUri } = rules[rule] ?? {};
  return { message, description, solution: help, helpUrl: helpUri };
}

export function findingOf(
  project: Project,
  { series, rules }: Current,
  { id, result, firstDetectedAt }: Snapshot['entries'][number],
  { trail, withText }: { trail: KeptTriage | undefined; withText: boolean },
): Finding {
  const { tool, severity, score, type, checker, title, path, line, language, component, fixAvailable } = result;
  const { scanner, scanMode, repository: url } = series;
  return {
    id,
    project,
    scanner,
    scanMode,
    tool,
    severity,
    score,
    type,
    checker,
    title,
    path,
    line,
    language,
    component,
    branch: project.branches.find((branch) => branch.id === series.branchId),
    repository: { url, commit: series.scans.at(-1)?.commit },
    location: result.location ?? path,
    isSecret: result.isSecret,
    cwes: result.cwes ?? [],
    vulnerabilities: result.vulnerabilities ?? [],
    fixAvailable,
    firstDetectedAt,
    excluded: false,
    exported: false,
    triage: triageOf(result, trail),
    properties:
      result.properties && new Map(Object.entries(result.properties).map(([key, value]) => [key.toLowerCase(), value])),
    text: withText ? textOf(result, rules) : undefined,
  };
}
