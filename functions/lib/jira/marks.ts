/** What the product writes on its tickets to know them again. Tickets outlive releases, so none of this may change. */
import * as z from 'zod';
import type { Coverage } from '../model/issue.ts';
import { chunk } from '../util/lists.ts';
import { shortHash } from '../util/text.ts';
import { propertyValue } from './api.ts';

export const PRODUCT_LABEL = 'polaris-triage';
const IDENTITY_LABEL = /^pt-id-([0-9a-f]{16})$/;

/** A property holds 32 KB, and a search returns five. */
const IDS_PER_PROPERTY = 750;
export const PROPERTY_KEYS = [
  'polaris-triage',
  'polaris-triage.2',
  'polaris-triage.3',
  'polaris-triage.4',
  'polaris-triage.5',
];
export const MAX_MEMBERS = IDS_PER_PROPERTY * PROPERTY_KEYS.length;

/** A group's second ticket, opened after its first was closed, is generation 1. */
export function identityOf(projectId: string, group: string, generation: number): string {
  return shortHash([projectId, group, generation], 16);
}

export function projectLabel(projectId: string): string {
  return `pt-project-${shortHash([projectId], 10)}`;
}

export function identityLabel(identity: string): string {
  return `pt-id-${identity}`;
}

export function identityIn(labels: readonly string[]): string | undefined {
  return labels.map((label) => IDENTITY_LABEL.exec(label)?.[1]).find(Boolean);
}

const propertySchema = z.object({
  format: z.literal(1),
  identity: z.string(),
  projectId: z.string(),
  rule: z.string(),
  findings: z.array(z.string().regex(/^[\w-]{1,36}$/)),
});

export function coverageProperties(coverage: Coverage): { key: string; value: z.infer<typeof propertySchema> }[] {
  const parts = chunk(coverage.findings, IDS_PER_PROPERTY);
  return PROPERTY_KEYS.slice(0, parts.length).map((key, index) => ({
    key,
    value: { format: 1, ...coverage, findings: parts[index] ?? [] },
  }));
}

export function readCoverage(properties: Record<string, unknown>): Coverage | undefined {
  const parts = PROPERTY_KEYS.flatMap((key) => propertyValue(propertySchema).safeParse(properties[key]).data ?? []);
  return parts[0] && { ...parts[0], findings: parts.flatMap(({ findings }) => findings) };
}
