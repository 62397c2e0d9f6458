import * as z from 'zod';
import { passSchema } from './messages.ts';
import { SOURCE_IDS } from './source-kind.ts';

/** A pass that started at this time could not queue the projects of one source. */
export const failedPassSchema = z.object({
  source: z.enum(SOURCE_IDS),
  pass: passSchema,
  at: z.number(),
  message: z.string(),
});
export type FailedPass = z.infer<typeof failedPassSchema>;
