import * as z from 'zod';
import { shortHash } from '../../util/text.ts';

const nodeSchema = z.object({
  text: z.string().optional(),
  type: z.string().optional(),
  content: z.array(z.unknown()).optional(),
});

function wordsOf(value: unknown): string {
  if (typeof value === 'string') return value;
  const node = nodeSchema.safeParse(value).data;
  return (
    node?.text ??
    node?.content?.map(wordsOf).join('') ??
    (node?.type === 'paragraph' || node?.type === 'codeBlock' ? '' : (node?.type ?? ''))
  );
}

/** Tells whether a person has edited a text. It ignores layout, which Jira changes when it stores a document. */
export function fingerprint(text: unknown): string {
  return shortHash([wordsOf(text).replace(/\s/g, '')], 12);
}
