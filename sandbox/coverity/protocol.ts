import { Rejection, type Request, type Route } from '../http.ts';
import type { Project } from './project.ts';
import type { CoveritySite } from './site.ts';

export interface CoverityRoute extends Route<(site: CoveritySite, request: Request, params: string[]) => unknown> {
  status?: number;
}

export function rejection(status: number, detail: string): Rejection {
  return new Rejection({
    status,
    body: { errors: [{ status: String(status), code: String(status), title: 'Error', detail }] },
  });
}

export function required({ query }: Request, name: string): string {
  const value = query.get(name);
  if (value === null) throw rejection(400, `${name} is required.`);
  return value;
}

/** Whether a value passes a filter that the request may have. */
export function passes({ query }: Request, filter: string, value: string | boolean | undefined): boolean {
  const wanted = query.get(filter);
  if (wanted === null) return true;
  return filter.endsWith('[$isubstr]')
    ? String(value).toLowerCase().includes(wanted.toLowerCase())
    : String(value) === wanted;
}

export function projectWith(site: CoveritySite, id: string | undefined, status = 404): Project {
  const project = site.projects.find((one) => one.id === id);
  if (!project) throw rejection(status, 'The project does not exist, or you may not see it.');
  return project;
}

export function toOne(type: string, id: string): object {
  return { data: { type, id } };
}

export interface Page<T> {
  rows: T[];
  meta: { offset: number; limit: number; total: number };
}

export function pageOf<T>(site: CoveritySite, request: Request, all: T[], maxSize = site.quirks.maxPageSize): Page<T> {
  const asked = Number(required(request, 'page[limit]'));
  const offset = Number(request.query.get('page[offset]') ?? 0);
  if (!(asked >= 1) || !(offset >= 0)) throw rejection(400, 'The page is not valid.');
  const limit = Math.min(asked, maxSize);
  return { rows: all.slice(offset, offset + limit), meta: { offset, limit, total: all.length } };
}
