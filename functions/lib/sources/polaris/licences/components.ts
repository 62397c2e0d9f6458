/** Reads a branch's component versions with their licences. Nothing here writes to Polaris. */

import * as z from 'zod';
import type { Licence, Terms } from '../../../model/licence.ts';
import { isPresent } from '../../../util/lists.ts';
import { filter, is } from '../../../util/rsql.ts';
import { findingsList, readAll, type Polaris } from '../api.ts';

export interface ComponentVersion {
  name: string;
  version: string;
  /** Undefined if Polaris does not say, or names a licence that it does not list. */
  terms: Terms | undefined;
  dependency: 'direct' | 'transitive' | undefined;
  /** The component's row says that a person has excluded it, and does not say that the exclusion waits for approval. */
  looksExcluded: boolean;
  /** Polaris lists the component when asked for the excluded components. */
  isListedAsExcluded: boolean;
  comment: string | undefined;
}

type Scope = Partial<Record<'projectId' | 'branchId', string>>;

const licenceSchema = z
  .object({ id: z.string(), name: z.string().min(1), spdxId: z.string().nullish(), licenseFamily: z.string().min(1) })
  .transform(({ id, name, spdxId, licenseFamily }): Licence => ({
    id,
    name,
    spdxId: spdxId || undefined,
    family: licenseFamily,
  }));

const rowSchema = z.object({
  id: z.string(),
  version: z.string().nullish(),
  component: z.object({ name: z.string().trim().min(1) }),
  matchTypes: z.array(z.string()).nullish(),
  licenseDefinition: z.unknown().optional(),
  triageProperties: z.array(z.object({ key: z.string(), value: z.unknown().optional() })).nullish(),
});
type Row = z.infer<typeof rowSchema>;

const definitionSchema = z.object({
  id: z.string().optional(),
  _links: z.array(z.object({ href: z.string() })).nullish(),
  license: z.unknown().optional(),
  type: z.string().nullish(),
  licenses: z.array(z.unknown()).nullish(),
});

const JOINTS: Partial<Record<string, 'AND' | 'OR'>> = { CONJUNCTIVE: 'AND', DISJUNCTIVE: 'OR' };

/** The spec's examples give a licence by its id or by a link, and `license` as an object or as a list of one. */
function termsOf(definition: unknown, known: ReadonlyMap<string, Licence>): Terms | undefined {
  const { id, _links, license, type, licenses } = definitionSchema.safeParse(definition).data ?? {};
  const members = license ? [license].flat() : licenses;
  if (!members) {
    const linked = (_links ?? []).map(({ href }) => /\/licenses\/([^/?#]+)/.exec(href)?.[1]);
    return known.get([id, ...linked].find(isPresent) ?? '');
  }
  const parts = members.flatMap((member) => termsOf(member, known) ?? []);
  if (parts.length < members.length) return undefined;
  if (parts.length < 2) return parts[0];
  const joint = JOINTS[type ?? ''];
  return joint && { joint, parts };
}

/** The licences in use in a scope or, without a scope, all licences of the tenant. */
export async function listLicences(polaris: Polaris, scope: Scope = {}): Promise<Licence[]> {
  const rows = await readAll(polaris, {
    ...findingsList('licenses'),
    query: { ...scope, _includeLicensesForIgnoredComponentVersions: true },
    read: (row) => licenceSchema.safeParse(row).data,
  });
  return rows.filter(isPresent);
}

function listRows(polaris: Polaris, scope: Scope, _filter?: string): Promise<(Row | undefined)[]> {
  return readAll(polaris, {
    ...findingsList('component-versions'),
    query: { ...scope, _filter, _includeComponent: true, _includeLicense: true, _includeTriageProperties: true },
    read: (row) => rowSchema.safeParse(row).data,
  });
}

function triageOf({ triageProperties }: Row): Pick<ComponentVersion, 'looksExcluded' | 'comment'> {
  const values = new Map(triageProperties?.map(({ key, value }) => [key, String(value)]));
  const isPending = [...values].some(([key, value]) =>
    /pending/i.test(key) ? !/^(false|null|)$/.test(value) : key !== 'comment' && /^pending/i.test(value),
  );
  const comment = triageProperties?.find(({ key }) => key === 'comment')?.value;
  return {
    looksExcluded: values.get('ignored') === 'true' && !isPending,
    comment: typeof comment === 'string' ? comment : undefined,
  };
}

function dependencyOf({ matchTypes }: Row): ComponentVersion['dependency'] {
  if (matchTypes?.includes('FILE_DEPENDENCY_DIRECT')) return 'direct';
  return matchTypes?.includes('FILE_DEPENDENCY_TRANSITIVE') ? 'transitive' : undefined;
}

export interface Components {
  components: ComponentVersion[];
  /** How many rows do not even say which component they are. */
  unreadable: number;
  /** The plain list holds something, and every row can be read. */
  isWhole: boolean;
}

export async function readComponents(polaris: Polaris, scope: Scope): Promise<Components> {
  const listed = await listRows(polaris, scope);
  // Whether the plain list holds the excluded ones is not documented.
  const excluded = await listRows(polaris, scope, filter(is('triage:ignored', 'true')));
  const known = new Map((await listLicences(polaris, scope)).map((licence) => [licence.id, licence]));
  const excludedIds = new Set(excluded.map((row) => row?.id));
  const all = [...listed, ...excluded];
  const rows = new Map(all.filter(isPresent).map((row) => [row.id, row]));
  return {
    components: [...rows.values()].map((row) => ({
      name: row.component.name,
      version: row.version ?? '',
      terms: termsOf(row.licenseDefinition, known),
      dependency: dependencyOf(row),
      isListedAsExcluded: excludedIds.has(row.id),
      ...triageOf(row),
    })),
    unreadable: all.filter((row) => !row).length,
    isWhole: listed.length > 0 && all.every(isPresent),
  };
}
