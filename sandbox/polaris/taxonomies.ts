import * as z from 'zod';
import type { Issue } from './issues.ts';
import { cursorPage, type PolarisRoute, problem } from './protocol.ts';

/** A taxonomy is a taxon without a parent. Here a taxon holds weaknesses, where Polaris's holds issue types. */
export interface Taxon {
  id: string;
  name: string;
  cwes?: number[];
  children?: Taxon[];
}

export const TAXONOMIES: Taxon[] = [
  {
    id: 'ty-1',
    name: 'OWASP Web Top Ten 2021',
    children: [
      { id: 'tn-1', name: 'A01: Broken Access Control', cwes: [22] },
      {
        id: 'tn-3',
        name: 'A03: Injection',
        children: [
          { id: 'tn-31', name: 'SQL Injection', cwes: [89] },
          { id: 'tn-32', name: 'Cross-site Scripting', cwes: [79] },
        ],
      },
      { id: 'tn-7', name: 'A07: Identification and Authentication Failures', cwes: [259, 798] },
    ],
  },
  { id: 'ty-2', name: '2022 CWE Top 25', children: [{ id: 'tn-20', name: 'Memory and Pointers', cwes: [476, 787] }] },
];

function descendants({ children = [] }: Taxon): Taxon[] {
  return children.flatMap((child) => [child, ...descendants(child)]);
}

const ALL_TAXA = TAXONOMIES.flatMap((taxonomy) => [taxonomy, ...descendants(taxonomy)]);

/** The ids of every taxon that holds an issue: by itself or, if they are nested, at any depth. */
export function taxaOf({ occurrenceProperties }: Issue, isNested: boolean): string[] {
  const names = z
    .string()
    .catch('')
    .parse(occurrenceProperties.find(({ key }) => key === 'cwe')?.value);
  const cwes = names.match(/\d+/g)?.map(Number) ?? [];
  return ALL_TAXA.filter((taxon) =>
    [taxon, ...(isNested ? descendants(taxon) : [])].some((inner) => inner.cwes?.some((cwe) => cwes.includes(cwe))),
  ).map(({ id }) => id);
}

function toWire({ id, name, children = [] }: Taxon, _type: string): object {
  const _localized = { name, issueTypeNames: [], otherDetails: [] };
  return {
    id,
    subtaxa: children.map((child) => child.id),
    isRoot: id.startsWith('ty-'),
    _localized,
    _type,
    _links: [],
  };
}

export const taxonomyRoutes: PolarisRoute[] = [
  {
    method: 'GET',
    path: '/api/findings/taxonomies',
    mediaType: 'application/vnd.polaris.findings.taxonomies-1+json',
    handle: (_, request) => cursorPage(request, TAXONOMIES, (taxonomy) => toWire(taxonomy, 'taxonomies')),
  },
  {
    method: 'GET',
    path: '/api/findings/taxa/:id/subtaxa',
    mediaType: 'application/vnd.polaris.findings.taxa-1+json',
    handle(_, request, [id]) {
      const taxon = ALL_TAXA.find((one) => one.id === id);
      if (!taxon) throw problem(404, 'The taxon does not exist.');
      return cursorPage(request, descendants(taxon), (child) => toWire(child, 'taxa'));
    },
  },
];
