/** The part of the Atlassian Document Format that tickets use. The builders cannot make a node that its schema refuses. */

import * as z from 'zod';
import { printable, shortHash, truncate } from '../util/text.ts';

export type Mark = { type: 'strong' | 'em' | 'strike' | 'code' } | { type: 'link'; attrs: { href: string } };
type TextNode = { type: 'text'; text: string; marks?: Mark[] };
export type Inline = TextNode | { type: 'hardBreak' };

type Paragraph = { type: 'paragraph'; content: Inline[] };
type CodeBlock = { type: 'codeBlock'; content: TextNode[] };
export type ListItem = { type: 'listItem'; content: (Paragraph | CodeBlock | List)[] };
type List = { type: 'bulletList' | 'orderedList'; attrs?: { order: number }; content: ListItem[] };
export type Block =
  | Paragraph
  | CodeBlock
  | List
  | { type: 'heading'; attrs: { level: number }; content: Inline[] }
  | { type: 'rule' };
export type Document = { type: 'doc'; version: 1; content: Block[] };

/** A string among the parts is always plain text. */
export type Part = string | Inline[] | undefined;

const MAX_URL_LENGTH = 1000;

export function text(value: string, marks: Mark[] = []): Inline[] {
  // Code combines with a link and with nothing else.
  const isCode = marks.some(({ type }) => type === 'code');
  const usable = marks.filter(({ type }) => !isCode || type === 'code' || type === 'link');
  const allowed = [...new Map(usable.map((mark) => [mark.type, mark])).values()];
  return printable(value)
    .split('\n')
    .flatMap((line, index): Inline[] => [
      ...(index > 0 ? [{ type: 'hardBreak' as const }] : []),
      ...(line ? [{ type: 'text' as const, text: line, ...(allowed.length > 0 && { marks: allowed }) }] : []),
    ]);
}

export function strong(value: string): Inline[] {
  return text(value, [{ type: 'strong' }]);
}

export function code(value: string): Inline[] {
  return text(value, [{ type: 'code' }]);
}

/** No mark unless the address is a web address: the schema would accept `javascript:`. */
export function linkMarks(href: string): Mark[] {
  const url = URL.canParse(href) ? new URL(href) : undefined;
  return url && /^https?:$/.test(url.protocol) && url.href.length <= MAX_URL_LENGTH
    ? [{ type: 'link', attrs: { href: url.href } }]
    : [];
}

export function link(value: string, href: string): Inline[] {
  return text(value, linkMarks(href));
}

export function inlines(...parts: Part[]): Inline[] {
  return parts.flatMap((part) => (typeof part === 'string' ? text(part) : (part ?? [])));
}

export function joined(parts: Part[], separator = ', '): Inline[] {
  const present = parts.map((part) => inlines(part)).filter((nodes) => nodes.length > 0);
  return present.flatMap((nodes, index) => inlines(index > 0 ? separator : undefined, nodes));
}

export function paragraph(...parts: Part[]): Paragraph {
  return { type: 'paragraph', content: inlines(...parts) };
}

export function heading(level: number, ...parts: Part[]): Block {
  return { type: 'heading', attrs: { level }, content: inlines(...parts) };
}

export function codeBlock(value: string): CodeBlock {
  return { type: 'codeBlock', content: value ? [{ type: 'text', text: printable(value) }] : [] };
}

export function listItem(content: ListItem['content']): ListItem {
  const first = content[0]?.type;
  return {
    type: 'listItem',
    content: first === 'paragraph' || first === 'codeBlock' ? content : [paragraph(), ...content],
  };
}

export function bullets(items: Inline[][]): Block[] {
  return items.length === 0 ? [] : [{ type: 'bulletList', content: items.map((item) => listItem([paragraph(item)])) }];
}

export function document(content: Block[]): Document {
  return { type: 'doc', version: 1, content };
}

// Data Center takes wiki markup instead.

/** Makes text inert in Jira's wiki markup. A backslash escapes most characters; the others need an entity. */
function escapeWiki(plain: string): string {
  return plain.replace(
    /[_+\-*^~|[\]{}(?!&]|(\\|#|:(?=[()PpD/])|;(?=\))|(?<=\b(?:h[1-6]|bq))\.)/gi,
    (char, needsEntity?: string) => (needsEntity ? `&#${char.charCodeAt(0)};` : `\\${char}`),
  );
}

/** Characters that would end a link early. Brackets around an IPv6 host are lost with them, and with it only the link. */
function escapeWikiUrl(href: string): string {
  return href.replace(/[|[\]{}!\\^]/g, (char) => `%${char.charCodeAt(0).toString(16).toUpperCase()}`);
}

const DELIMITERS = [
  ['code', '{{', '}}'],
  ['strong', '*', '*'],
  ['em', '_', '_'],
  ['strike', '-', '-'],
] as const;

function textOf({ text: value, marks = [] }: TextNode): string {
  // Markup does not start or end on a space.
  const core = value.trim();
  if (!core) return value;
  let markup = escapeWiki(core);
  for (const [type, open, close] of DELIMITERS)
    if (marks.some((mark) => mark.type === type)) markup = open + markup + close;
  const anchor = marks.find((mark) => mark.type === 'link');
  const start = value.indexOf(core);
  return (
    value.slice(0, start) +
    (anchor ? `[${markup}|${escapeWikiUrl(anchor.attrs.href)}]` : markup) +
    value.slice(start + core.length)
  );
}

function lineOf(content: Inline[]): string {
  return content.map((node) => (node.type === 'text' ? textOf(node) : '\n')).join('');
}

function listOf(list: List, outer: string): string {
  const prefix = outer + (list.type === 'bulletList' ? '*' : '#');
  // An empty line would end the list.
  const partOf = (block: Block): string =>
    block.type === 'paragraph' ? lineOf(block.content).replace(/\n\s*\n/g, '\n') : blockOf(block, prefix);
  return list.content.map(({ content }) => `${prefix} ${content.map(partOf).join('\n')}`).join('\n');
}

function blockOf(block: Block, listPrefix = ''): string {
  if (block.type === 'rule') return '----';
  if (block.type === 'paragraph') return lineOf(block.content);
  if (block.type === 'heading') return `h${block.attrs.level}. ${lineOf(block.content).replaceAll('\n', ' ')}`;
  if (block.type !== 'codeBlock') return listOf(block, listPrefix);
  // Nothing can be escaped in here, and the block's own tag would end it: a zero-width space breaks the tag up.
  const source = block.content.map((node) => node.text.replace(/\{(?=\s*(noformat|code))/gi, '{\u200B')).join('');
  return `{noformat}\n${source}\n{noformat}`;
}

export function toWiki({ content }: Document): string {
  return content.map((block) => blockOf(block)).join('\n\n');
}

// Fitting a document into Jira's limit on its size.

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
export function fingerprint(body: unknown): string {
  return shortHash([wordsOf(body).replace(/\s/g, '')], 12);
}
