/** All that the page is made from. */
import type { View } from '../../functions/lib/model/source.ts';
import { type Project, shownName } from '../../functions/lib/model/project.ts';
import type { Policy } from '../../functions/lib/policy/schema.ts';
import { hasSeveralSources } from '../../functions/lib/policy/scope.ts';
import { mergeShortlists, type Shortlist } from './entries.ts';
import type { ListName, ProjectFigures } from './figures.ts';
import type { Trend } from './trend.ts';
import type { Selection } from '../selection.ts';

export type ListUrl = (projects: Project[], view: View) => string | undefined;

export interface Material {
  /** Set when the page is of only some of the projects in scope. */
  only?: Selection;
  listUrl: ListUrl;
  policy: Policy;
  now: number;
  projects: ProjectFigures[];
  trend: Trend;
  /** What makes the figures incomplete. */
  caveats: string[];
}

export function listOf({ projects }: Material, list: ListName): Shortlist {
  return mergeShortlists(projects.map((project) => project[list]));
}

export function titleOf({ policy }: Material, project: Project, title?: string): string {
  return shownName(project, hasSeveralSources(policy), title);
}
