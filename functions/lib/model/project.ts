import * as z from 'zod';
import { SOURCE_IDS, sourceKindOf, type SourceId } from './source-kind.ts';

const namedSchema = z.object({ id: z.string().min(1), name: z.string() });

export type Branch = z.infer<typeof namedSchema>;

export const projectSchema = namedSchema.extend({
  /** See `sourceIdOf`. */
  source: z.enum(SOURCE_IDS).optional(),
  portfolioId: z.string(),
  application: namedSchema,
  /** The watched branches, the default one first. A DAST project has none. */
  branches: z.array(namedSchema),
});

export type Project = z.infer<typeof projectSchema>;

export function projectName(project: Project): string {
  return `${project.application.name}/${project.name}`;
}

/** Among several sources two projects can have one name, so all but Polaris's are marked: "shop/api (Squore)". */
export function shownName(project: Project, isMarked: boolean, name = projectName(project)): string {
  const { mark } = sourceKindOf(project);
  return isMarked && mark ? `${name} (${mark})` : name;
}

/** Polaris and imports were released with plain names in the commands' output, on which programs may rely. */
export function needMarks(sources: SourceId[]): boolean {
  return new Set(sources).size > 1 && sources.some((id) => id !== 'polaris' && id !== 'import');
}

/** The scopes in which a project is read: its watched branches or, for DAST, none. */
export function branchesOf({ branches }: Project): (Branch | undefined)[] {
  return branches.length > 0 ? branches : [undefined];
}

export function onDefaultBranch(project: Project): Project {
  return { ...project, branches: project.branches.slice(0, 1) };
}

export interface ProjectNames {
  application: string;
  project: string;
}

/** What the ledger keeps of a project that exists only through its imports. */
export const importedProjectSchema = z.object({
  application: z.string(),
  project: z.string(),
  /** The names of the branches that have had an import, the default one first. */
  branches: z.array(z.string()),
});
export type ImportedProject = z.infer<typeof importedProjectSchema>;

/** Names that differ only in case or in how their accents are encoded mean the same project. */
export function normalName(name: string): string {
  return name.trim().normalize('NFC').toLowerCase();
}

/** Why a project is no longer followed. `unlisted` rests on empty responses alone, so nobody is told that the project is gone. */
const departureSchema = z.object({
  why: z.enum(['gone', 'unlisted', 'out-of-scope', 'no-branch']),
  since: z.number(),
  /** None of its tickets is waiting for a person, so sweeps leave it alone. */
  isSettled: z.boolean().optional(),
});
export type Departure = z.infer<typeof departureSchema>;

export const knownProjectSchema = projectSchema.extend({ departure: departureSchema.optional() });
export type KnownProject = z.infer<typeof knownProjectSchema>;

/** A person ran `release`: all that was held in the project at this time is freed, including the tickets with these identities. */
export const releaseSchema = z.object({ at: z.number(), tickets: z.array(z.string()).optional() });
export type Release = z.infer<typeof releaseSchema>;

export function isReleased(release: Release | undefined, since: number): boolean {
  return release !== undefined && release.at >= since;
}
