import * as z from 'zod';
import type { DependencyPath, Finding } from '../../model/finding.ts';
import type { Polaris } from './api.ts';
import { scopeOf } from './findings.ts';
import { readAll } from './paging.ts';

const matchSchema = z.object({
  matchType: z.string(),
  externalIds: z.array(z.string()).nullish(),
  fileUri: z.string().nullish(),
});

/** The ways by which one package got into a finding's branch. */
export function readDependencyPaths(polaris: Polaris, finding: Finding, originId: string): Promise<DependencyPath[]> {
  return readAll(polaris, {
    path: `/api/findings/component-origins/${encodeURIComponent(originId)}/matches`,
    mediaType: 'application/vnd.polaris.findings.component-origins-1+json',
    paging: 'cursor',
    query: scopeOf(finding),
    read(row): DependencyPath {
      const { matchType, externalIds, fileUri } = matchSchema.parse(row);
      if (fileUri) return { kind: 'file', steps: [fileUri.replace(/^file:\/+/, '')] };
      return { kind: matchType === 'FILE_DEPENDENCY_DIRECT' ? 'direct' : 'transitive', steps: externalIds ?? [] };
    },
  });
}
