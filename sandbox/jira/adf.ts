import * as z from 'zod';

const mark = z.union([
  z.strictObject({ type: z.enum(['strong', 'em', 'strike', 'code', 'underline']) }),
  z.strictObject({
    type: z.literal('link'),
    attrs: z.strictObject({ href: z.string(), title: z.string().optional() }),
  }),
]);

const plainText = z.strictObject({ type: z.literal('text'), text: z.string().min(1) });
const text = plainText.extend({
  marks: z
    .array(mark)
    .refine(
      (marks) =>
        !marks.some(({ type }) => type === 'code') || marks.every(({ type }) => type === 'code' || type === 'link'),
    )
    .optional(),
});
const inlines = z.array(z.union([text, z.strictObject({ type: z.literal('hardBreak') })])).optional();

const paragraph = z.strictObject({ type: z.literal('paragraph'), content: inlines });
const codeBlock = z.strictObject({
  type: z.literal('codeBlock'),
  attrs: z.object({}).optional(),
  content: z.array(plainText).optional(),
});

const list: z.ZodType = z.lazy(() => {
  const content = z.tuple([z.union([paragraph, codeBlock])], z.union([paragraph, codeBlock, list]));
  const items = z.array(z.strictObject({ type: z.literal('listItem'), content })).min(1);
  return z.union([
    z.strictObject({ type: z.literal('bulletList'), content: items }),
    z.strictObject({
      type: z.literal('orderedList'),
      attrs: z.strictObject({ order: z.number().min(0) }).optional(),
      content: items,
    }),
  ]);
});

const heading = z.strictObject({
  type: z.literal('heading'),
  attrs: z.strictObject({ level: z.int().min(1).max(6) }),
  content: inlines,
});
const document = z.strictObject({
  type: z.literal('doc'),
  version: z.literal(1),
  content: z.array(z.union([paragraph, heading, codeBlock, list, z.strictObject({ type: z.literal('rule') })])),
});

/** Whether a value is a document of the common ADF nodes. It accepts less than Atlassian's schema, never more. */
export function isAdf(value: unknown): boolean {
  return document.safeParse(value).success;
}
