/**
 * The names and fixed facts of each source, for pure code such as a ticket's text. Code that holds a `Source` asks that
 * source what it can do, and does not branch on its kind.
 */

import type { SecretName } from '../util/secrets.ts';

export const SOURCE_IDS = ['polaris', 'coverity', 'squore', 'import'] as const;
export type SourceId = (typeof SOURCE_IDS)[number];

export interface SourceKind {
  /** The source's name in the middle of a sentence. */
  name: string;
  /** The source's name in a message about the source as a whole. */
  title: string;
  /** Follows the names of its projects where there are several sources. */
  mark?: string;
  token?: SecretName;
  /** Matches, in lower case, the ids by which CI can name one of its projects. */
  projectId?: RegExp;
  /** People see and triage findings on pages of its own. */
  hasPages: boolean;
  /** It lists scans from before we knew of a project. The findings of those scans are not new. */
  hasPastScans: boolean;
  /** It has no service: its projects and scans are uploaded to the ledger. */
  isInLedger: boolean;
  /** Its own words for suppressing a finding, if people do that in the source itself. */
  suppressing?: { verb: string; done: string };
  /** It names the version that fixes each vulnerability, and not one version for the whole component. */
  hasFixVersions: boolean;
}

const UUID = String.raw`[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}`;

const KINDS: Record<SourceId, SourceKind> = {
  polaris: {
    name: 'Polaris',
    title: 'Polaris',
    token: 'POLARIS_API_TOKEN',
    projectId: new RegExp(`^${UUID}$`),
    hasPages: true,
    hasPastScans: true,
    isInLedger: false,
    hasFixVersions: false,
  },
  coverity: {
    name: 'Coverity',
    title: 'Coverity',
    mark: 'Coverity',
    token: 'COVERITY_API_TOKEN',
    projectId: new RegExp(`^(coverity-)?${UUID}$`),
    hasPages: true,
    hasPastScans: false,
    isInLedger: false,
    hasFixVersions: false,
  },
  squore: {
    name: 'Squore',
    suppressing: { verb: 'relax', done: 'relaxed' },
    title: 'Squore',
    mark: 'Squore',
    token: 'SQUORE_API_TOKEN',
    projectId: /^squore-\d{1,15}$/,
    hasPages: false,
    hasPastScans: false,
    isInLedger: false,
    hasFixVersions: false,
  },
  import: {
    name: 'the scanner',
    title: 'imports',
    mark: 'imported',
    hasPages: false,
    hasPastScans: false,
    isInLedger: true,
    hasFixVersions: true,
  },
};

/** Polaris's projects were stored before there were other sources, and name none. */
export function sourceIdOf({ source = 'polaris' }: { source?: SourceId }): SourceId {
  return source;
}

export function sourceKindOf(project: { source?: SourceId }): SourceKind {
  return KINDS[sourceIdOf(project)];
}

export function sourceTitle(id: SourceId): string {
  return KINDS[id].title;
}

/** The secret that a source's service takes, if the source has a service. */
export function tokenOf(id: SourceId): SecretName | undefined {
  return KINDS[id].token;
}

/** The titles of the sources that store triage themselves. The ledger stores the triage of the others. */
export function titlesWithTriage(ids: SourceId[]): string[] {
  return ids.filter((id) => KINDS[id].hasPages).map((id) => KINDS[id].title);
}
