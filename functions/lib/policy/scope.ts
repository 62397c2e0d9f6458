import type { Project } from '../finding.ts';
import { matchesName } from './globs.ts';
import type { Policy } from './schema.ts';

export const WHOLE_PORTFOLIO: Policy['scope'] = { applications: ['*'], projects: ['*'], branches: [] };

export function inScope({ scope }: Policy, project: Pick<Project, 'name' | 'application'>): boolean {
  return matchesName(scope.applications, [project.application.name]) && matchesName(scope.projects, [project.name]);
}

export function isWatched({ scope }: Policy, branch: { name: string; isDefault: boolean }): boolean {
  return branch.isDefault || matchesName(scope.branches, [branch.name]);
}
