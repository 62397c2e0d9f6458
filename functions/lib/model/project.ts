import * as z from 'zod';

const namedSchema = z.object({ id: z.string().min(1), name: z.string() });

export type Branch = z.infer<typeof namedSchema>;

export const projectSchema = namedSchema.extend({
  portfolioId: z.string(),
  application: namedSchema,
  /** The watched branches, the default one first. A DAST project has none. */
  branches: z.array(namedSchema),
});

export type Project = z.infer<typeof projectSchema>;

export function projectName(project: Project): string {
  return `${project.application.name}/${project.name}`;
}

/** The scopes in which a project is read: its watched branches or, for DAST, none. */
export function branchesOf({ branches }: Project): (Branch | undefined)[] {
  return branches.length > 0 ? branches : [undefined];
}
