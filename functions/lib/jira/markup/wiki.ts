import type { Block, Document, Inline, List, TextNode } from './nodes.ts';

/** Makes text inert in Jira's wiki markup. A backslash escapes most characters; the others need an entity. */
export function escapeWiki(text: string): string {
  return text.replace(
    /[_+\-*^~|[\]{}(?!&]|(\\|#|:(?=[()PpD/])|;(?=\))|(?<=\b(?:h[1-6]|bq))\.)/gi,
    (char, needsEntity?: string) => (needsEntity ? `&#${char.charCodeAt(0)};` : `\\${char}`),
  );
}

/** Characters that would end a link early. Brackets around an IPv6 host are lost with them, and with it only the link. */
export function escapeWikiUrl(href: string): string {
  return href.replace(/[|[\]{}!\\^]/g, (char) => `%${char.charCodeAt(0).toString(16).toUpperCase()}`);
}

const DELIMITERS = [
  ['code', '{{', '}}'],
  ['strong', '*', '*'],
  ['em', '_', '_'],
  ['strike', '-', '-'],
] as const;

function textOf({ text, marks = [] }: TextNode): string {
  // Markup does not start or end on a space.
  const core = text.trim();
  if (!core) return text;
  let markup = escapeWiki(core);
  for (const [type, open, close] of DELIMITERS)
    if (marks.some((mark) => mark.type === type)) markup = open + markup + close;
  const link = marks.find((mark) => mark.type === 'link');
  const start = text.indexOf(core);
  return (
    text.slice(0, start) +
    (link ? `[${markup}|${escapeWikiUrl(link.attrs.href)}]` : markup) +
    text.slice(start + core.length)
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
  const source = block.content.map(({ text }) => text.replace(/\{(?=\s*(noformat|code))/gi, '{\u200B')).join('');
  return `{noformat}\n${source}\n{noformat}`;
}

export function toWiki({ content }: Document): string {
  return content.map((block) => blockOf(block)).join('\n\n');
}
