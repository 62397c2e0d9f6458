import * as z from 'zod';
import { connection } from './connection.ts';
import { bySeveritySection } from './rule.ts';
import { oneOrMore, section, text } from './values.ts';
import { glob } from './when.ts';

export const squoreSchema = section({
  ...connection,
  /** Squore has no applications, so all of its projects stand under this name. */
  application: text.default('Squore'),
  /** Levels as `LEVEL`, or as `SCALE.LEVEL` for another scale than that of severity. They go before the default ones. */
  severities: bySeveritySection(oneOrMore(text)).optional(),
  /** The tools that every analysis runs. When one of them reports nothing, its findings are fixed. */
  alwaysRun: oneOrMore(glob).optional(),
  /** It goes into a filter, unquoted. */
  rootType: text.pipe(z.string().regex(/^\w+$/, "must be an artefact type's id")).default('APPLICATION'),
});
export type SquorePolicy = z.infer<typeof squoreSchema>;
