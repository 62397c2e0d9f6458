import { truncate } from '../../util/text.ts';
import { type Block, type Inline, paragraph, text, type TextNode } from './nodes.ts';
import { escapeWiki, escapeWikiUrl } from './wiki.ts';

/** Jira's limit of 32,767 may be counted on the serialized document. */
export const MAX_DOCUMENT_SIZE = 29_000;
const NOTICE = paragraph(text('Shortened to fit this ticket.', [{ type: 'em' }]));

/** At least the size that nodes take both as ADF and as wiki markup. */
export function sizeOf(value: unknown): number {
  return JSON.stringify(value, (key, member: unknown) => {
    if (typeof member !== 'string') return member;
    return key === 'href' ? escapeWikiUrl(member) : escapeWiki(member);
  }).length;
}

/** The leading nodes that fit, then as much of the next as `cut` can save. */
function take<T>(nodes: readonly T[], room: number, cut: (node: T, room: number) => T | undefined): T[] {
  const kept: T[] = [];
  let left = room;
  for (const node of nodes) {
    const size = sizeOf(node) + 1;
    if (size > left) {
      const part = cut(node, left - 1);
      return part ? [...kept, part] : kept;
    }
    kept.push(node);
    left -= size;
  }
  return kept;
}

function cutText(node: TextNode, room: number): TextNode | undefined {
  // Escapes make JSON longer than its text, so shrink until it fits.
  for (let length = room - sizeOf({ ...node, text: '' }); length > 1; length = Math.floor(length * 0.8)) {
    const shorter = { ...node, text: truncate(node.text, length) };
    if (sizeOf(shorter) <= room) return shorter;
  }
  return undefined;
}

function cutBlock(block: Block, room: number): Block | undefined {
  const inner = room - sizeOf({ ...block, content: [] });
  const unlessEmpty = <T extends Block & { content: unknown[] }>(cut: T): T | undefined =>
    cut.content.length > 0 ? cut : undefined;
  if (block.type === 'paragraph') {
    return unlessEmpty({
      ...block,
      content: take<Inline>(block.content, inner, (node, left) =>
        node.type === 'text' ? cutText(node, left) : undefined,
      ),
    });
  }
  if (block.type === 'codeBlock') return unlessEmpty({ ...block, content: take(block.content, inner, cutText) });
  if (block.type === 'bulletList' || block.type === 'orderedList')
    return unlessEmpty({ ...block, content: take(block.content, inner, () => undefined) });
  return undefined;
}

/** The blocks if they fit, or else their beginning and a notice that there is more. */
export function fit(blocks: Block[], room: number): Block[] {
  if (sizeOf(blocks) <= room) return blocks;
  const kept = take(blocks, room - sizeOf([NOTICE]), cutBlock);
  return [...(kept.at(-1)?.type === 'heading' ? kept.slice(0, -1) : kept), NOTICE];
}

/** Fits sections into the room that they share. Short ones stay whole, and long ones split what is left evenly. */
export function fitSections(sections: Block[][], room: number): Block[] {
  if (sizeOf(sections) <= room) return sections.flat();
  const fitted = [...sections];
  let left = room;
  const shortestFirst = [...sections.entries()].toSorted(([, a], [, b]) => sizeOf(a) - sizeOf(b));
  for (const [done, [index, section]] of shortestFirst.entries()) {
    const blocks = fit(section, Math.floor(left / (sections.length - done)));
    fitted[index] = blocks;
    left -= sizeOf(blocks);
  }
  return fitted.flat();
}
