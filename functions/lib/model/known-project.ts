import * as z from 'zod';
import { projectSchema } from './project.ts';

/** Why a project is no longer followed. `unlisted` rests on empty answers alone, so nobody is told that it is gone. */
const departureSchema = z.object({
  why: z.enum(['gone', 'unlisted', 'out-of-scope', 'no-branch']),
  since: z.number(),
  /** None of its tickets is waiting for a person, so sweeps leave it alone. */
  isSettled: z.boolean().optional(),
});
export type Departure = z.infer<typeof departureSchema>;

export const knownProjectSchema = projectSchema.extend({ departure: departureSchema.optional() });
export type KnownProject = z.infer<typeof knownProjectSchema>;

/** A person has let go of what was held in a project up to this time, among it the tickets with these identities. */
export const releaseSchema = z.object({ at: z.number(), tickets: z.array(z.string()).optional() });
export type Release = z.infer<typeof releaseSchema>;

export function isReleased(release: Release | undefined, since: number): boolean {
  return release !== undefined && release.at >= since;
}
