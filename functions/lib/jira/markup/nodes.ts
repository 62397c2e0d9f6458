/** The part of the Atlassian Document Format that tickets use. The builders cannot make a node that its schema refuses. */
import { printable } from '../../util/text.ts';

export type Mark = { type: 'strong' | 'em' | 'strike' | 'code' } | { type: 'link'; attrs: { href: string } };
export type TextNode = { type: 'text'; text: string; marks?: Mark[] };
export type Inline = TextNode | { type: 'hardBreak' };

type Paragraph = { type: 'paragraph'; content: Inline[] };
type CodeBlock = { type: 'codeBlock'; content: TextNode[] };
export type ListItem = { type: 'listItem'; content: (Paragraph | CodeBlock | List)[] };
export type List = { type: 'bulletList' | 'orderedList'; attrs?: { order: number }; content: ListItem[] };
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
  const allowed = [
    ...new Map(
      marks.filter(({ type }) => !isCode || type === 'code' || type === 'link').map((mark) => [mark.type, mark]),
    ).values(),
  ];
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
