/** What an uploader says of an upload: the route's query parameters, and the flags of `import`. */

import * as z from 'zod';
import { repositoryUrl } from '../lib/model/repository.ts';
import { flag } from '../lib/policy/values.ts';
import { printable } from '../lib/util/text.ts';

/** CI expands a variable that is not set to nothing. */
function optional<T>(schema: z.ZodType<T>): z.ZodType<T | undefined> {
  return z.preprocess((value) => (value === '' ? undefined : value), schema.optional());
}

function plainText(maxLength: number): z.ZodType<string> {
  return z
    .string('is missing')
    .trim()
    .min(1, 'is empty')
    .max(maxLength, `must be at most ${maxLength} characters long`)
    .refine((text) => printable(text) === text && !/[\n\t]/.test(text), 'must be one line of plain text');
}

export const projectNamesSchema = z.object({
  application: plainText(255).refine((name) => !name.includes('/'), 'must not contain a slash'),
  project: plainText(255),
});

export const uploadOptionsSchema = projectNamesSchema.extend({
  branch: optional(plainText(255).transform((name) => name.replace(/^refs\/heads\/(?=.)/, ''))),
  defaultBranch: optional(flag),
  category: optional(plainText(255)),
  root: optional(plainText(1000)),
  repository: optional(
    plainText(500)
      .transform(repositoryUrl)
      .pipe(z.string('must be the address of a repository, such as https://github.com/acme/shop')),
  ),
  commit: optional(
    z
      .string("must be a commit's hash")
      .trim()
      .toLowerCase()
      .regex(/^[\da-f]{7,64}$/, "must be a commit's hash"),
  ),
});
export type UploadOptions = z.infer<typeof uploadOptionsSchema>;
