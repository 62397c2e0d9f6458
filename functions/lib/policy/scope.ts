import type { Project } from '../model/project.ts';
import { SOURCE_IDS, type SourceId, sourceIdOf } from '../model/source-kind.ts';
import { matchesName } from './globs.ts';
import type { Policy } from './schema.ts';

export const WHOLE_PORTFOLIO: Policy['scope'] = { applications: ['*'], projects: ['*'], branches: [] };

export function inScope({ scope }: Pick<Policy, 'scope'>, project: Pick<Project, 'name' | 'application'>): boolean {
  return matchesName(scope.applications, [project.application.name]) && matchesName(scope.projects, [project.name]);
}

export function hasSource({ polaris, coverity, squore, imports }: Policy, id: SourceId): boolean {
  return Boolean({ polaris, coverity, squore, import: imports }[id]);
}

export function sourcesOf(policy: Policy): SourceId[] {
  return SOURCE_IDS.filter((id) => hasSource(policy, id));
}

export function hasSeveralSources(policy: Policy): boolean {
  return sourcesOf(policy).length > 1;
}

/** In scope, and from a source that the policy turns on. */
export function isFollowed(policy: Policy, project: Project): boolean {
  return hasSource(policy, sourceIdOf(project)) && inScope(policy, project);
}

export function isWatched({ scope }: Pick<Policy, 'scope'>, branch: { name: string; isDefault: boolean }): boolean {
  return branch.isDefault || matchesName(scope.branches, [branch.name]);
}
