/** The stored form of `model/progress.ts`. In it, a series is called `tool` and a tool is called `assessment`. */
import * as z from 'zod';
import { isDeepStrictEqual } from 'node:util';
import type { Absence, HandledScan, LastSync, Progress, Suspect } from '../model/progress.ts';

const handledScan = z.codec(
  z.object({
    id: z.string(),
    branchId: z.string().optional(),
    assessment: z.string(),
    scanMode: z.string().optional(),
    startedAt: z.number(),
  }),
  z.custom<HandledScan>(),
  {
    decode: ({ assessment, ...rest }) => ({ ...rest, tool: assessment }),
    encode: ({ tool, ...rest }) => ({ ...rest, assessment: tool }),
  },
);

const suspect = z.codec(
  z.object({
    tool: z.string(),
    scanId: z.string(),
    laterScanIds: z.array(z.string()),
    since: z.number(),
    message: z.string(),
  }),
  z.custom<Suspect>(),
  {
    decode: ({ tool, ...rest }) => ({ ...rest, series: tool }),
    encode: ({ series, ...rest }) => ({ ...rest, tool: series }),
  },
);

export const progressCodec = z.codec(
  z.object({
    policyHash: z.string(),
    savedAt: z.number(),
    lastFullAt: z.number(),
    upgradedAt: z.number().optional(),
    branchIds: z.array(z.string()),
    branchesChangedAt: z.number().optional(),
    handled: z.array(z.string()),
    horizon: z.number(),
    latest: z.record(z.string(), handledScan),
    doubted: z.array(z.string()),
    unread: z
      .array(z.object({ scanId: z.string(), delta: z.enum(['new', 'new-post-test']), tries: z.number() }))
      .optional(),
    suspects: z.array(suspect),
    returned: z.record(z.string(), z.number()).optional(),
    expected: z.object({ due: z.string(), late: z.string(), hasTickets: z.boolean() }).optional(),
    dismissalsSoFar: z.number().optional(),
    lastSeen: z.object({ since: z.number(), hash: z.string().optional() }).optional(),
  }),
  z.custom<Progress>(),
  {
    decode: ({ upgradedAt, horizon, doubted, unread = [], returned = {}, ...rest }): Progress => ({
      ...rest,
      // Only the first release wrote no `upgradedAt`. It stored no severities, which takes a full pass.
      ...(upgradedAt === undefined ? { upgradedAt: rest.savedAt, needsFullPass: true } : { upgradedAt }),
      handledBefore: horizon,
      emptyScanIds: doubted,
      deltasToRetry: unread,
      reappearedAt: returned,
    }),
    encode: ({ upgradedAt = 0, needsFullPass, handledBefore, emptyScanIds, deltasToRetry, reappearedAt, ...rest }) => ({
      ...rest,
      upgradedAt: needsFullPass ? undefined : upgradedAt,
      horizon: handledBefore,
      doubted: emptyScanIds,
      unread: deltasToRetry.length > 0 ? deltasToRetry : undefined,
      returned: Object.keys(reappearedAt).length > 0 ? reappearedAt : undefined,
    }),
  },
);

/** Whether storing one progress in place of the other would change nothing. */
export function isSameProgress(a: Progress, b: Progress): boolean {
  const asStored = (progress: Progress): unknown => JSON.parse(JSON.stringify(progressCodec.encode(progress)));
  return isDeepStrictEqual(asStored(a), asStored(b));
}

const fixingScan = z.codec(
  z.object({ scanId: z.string(), tool: z.string(), endedAt: z.number().optional() }),
  z.custom<NonNullable<Absence['fixedBy']>>(),
  {
    decode: ({ tool, ...rest }) => ({ ...rest, series: tool }),
    encode: ({ series, ...rest }) => ({ ...rest, tool: series }),
  },
);

// Only a codec at the top level is encoded.
export const absenceCodec = z.codec(
  z.object({ fixedBy: fixingScan.optional(), held: z.boolean().optional() }),
  z.custom<Absence>(),
  { decode: (absence) => absence, encode: (absence) => absence },
);

export const lastSyncCodec = z.codec(
  z.object({
    startedAt: z.number(),
    wasSweep: z.boolean(),
    trueTo: z.object({ findingIds: z.array(z.string()), state: z.string(), scans: z.string() }).optional(),
  }),
  z.custom<LastSync>(),
  {
    decode: ({ trueTo, ...rest }) => ({ ...rest, verified: trueTo }),
    encode: ({ verified, ...rest }) => ({ ...rest, trueTo: verified }),
  },
);
