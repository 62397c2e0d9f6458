/** The addresses of Polaris's own pages. None is documented; they follow links that its users have published. */
import type { View } from '../../model/source.ts';
import type { Branch, Project } from '../../model/project.ts';

function pageUrl(baseUrl: string, steps: string[], query: Record<string, string | undefined> = {}): string {
  const search = new URLSearchParams(
    Object.entries(query).flatMap(([name, value]): [string, string][] => (value ? [[name, value]] : [])),
  ).toString();
  return `${baseUrl}/portfolio/portfolios/${steps.map(encodeURIComponent).join('/')}${search && `?${search}`}`;
}

function issuesOf({ portfolioId, application, id }: Project): string[] {
  return [portfolioId, 'portfolio-items', application.id, 'projects', id, 'issues'];
}

export function findingUrl(
  { baseUrl, project, branch }: { baseUrl: string; project: Project; branch?: Branch },
  id: string,
): string {
  return pageUrl(baseUrl, [...issuesOf(project), id], { branchId: branch?.id });
}

/** The narrowest page that holds some projects' open findings. Only one project's list can be filtered. */
export function listUrl(baseUrl: string, [project, ...others]: Project[], { severity, statuses }: View): string {
  if (!project) return baseUrl;
  const { portfolioId, application } = project;
  if (others.some((other) => other.application.id !== application.id)) return pageUrl(baseUrl, [portfolioId]);
  if (others.length > 0) return pageUrl(baseUrl, [portfolioId, 'portfolio-items', application.id]);
  const conditions = [
    'triage:status=not-dismissed,to-be-fixed',
    severity && `occurrence:severity=${severity}`,
    statuses && `derived:fix-by-status=${statuses.join()}`,
  ];
  return pageUrl(baseUrl, issuesOf(project), { filter: conditions.filter(Boolean).join('&') });
}
