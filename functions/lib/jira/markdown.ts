import { Lexer, type MarkedToken, type Token, type Tokens } from 'marked';
import { truncate } from '../util/text.ts';
import type { Block, Inline, ListItem, Mark } from './markup.ts';
import { codeBlock, joined, linkMarks, listItem, paragraph, text } from './markup.ts';

/** More would not fit a ticket, and the lexer's time grows faster than its input. */
const MAX_SOURCE_LENGTH = 12_000;
const MAX_DEPTH = 6;
const ENTITIES: Record<string, string> = {
  '&amp;': '&',
  '&lt;': '<',
  '&gt;': '>',
  '&quot;': '"',
  '&apos;': "'",
  '&#39;': "'",
  '&nbsp;': ' ',
};

/** The lexer has no extensions here, so every token is one of its own. */
function isOwn(token: Token): token is MarkedToken {
  return token.type !== '';
}

function inlinesOf(tokens: Token[], marks: Mark[] = []): Inline[] {
  return tokens.filter(isOwn).flatMap((token): Inline[] => {
    if (marks.length > MAX_DEPTH) return text(token.raw, marks);
    if (token.type === 'strong' || token.type === 'em')
      return inlinesOf(token.tokens, [...marks, { type: token.type }]);
    if (token.type === 'del') return inlinesOf(token.tokens, [...marks, { type: 'strike' }]);
    if (token.type === 'link') return inlinesOf(token.tokens, [...marks, ...linkMarks(token.href)]);
    // An embedded image would tell its host who reads the ticket.
    if (token.type === 'image') return text(token.text || token.href, [...marks, ...linkMarks(token.href)]);
    if (token.type === 'codespan') return text(token.text, [...marks, { type: 'code' }]);
    if (token.type === 'br') return text('\n');
    if (token.type === 'escape') return text(token.text, marks);
    if (token.type !== 'text') return text(token.raw, marks);
    if (token.tokens) return inlinesOf(token.tokens, marks);
    return text(token.text.replace(/&#?\w+;/g, (entity) => ENTITIES[entity] ?? entity).replace(/ *\n */g, ' '), marks);
  });
}

function listOf(token: Tokens.List, depth: number): ListItem['content'] {
  const content = token.items.map((item) => listItem(blocksOf(item.tokens, depth + 1)));
  if (!token.ordered) return [{ type: 'bulletList', content }];
  return [{ type: 'orderedList', attrs: { order: token.start === '' ? 1 : token.start }, content }];
}

/** Headings and tables become paragraphs: they would compete with the ticket's own sections, and may not stand in a list. */
function blocksOf(tokens: Token[], depth: number): ListItem['content'] {
  return tokens.filter(isOwn).flatMap((token): ListItem['content'] => {
    if (token.type === 'space' || token.type === 'def' || token.type === 'hr') return [];
    if (depth > MAX_DEPTH) return [paragraph(token.raw)];
    if (token.type === 'list') return listOf(token, depth);
    if (token.type === 'blockquote') return blocksOf(token.tokens, depth + 1);
    if (token.type === 'heading') return [paragraph(inlinesOf(token.tokens, [{ type: 'strong' }]))];
    if (token.type === 'paragraph' || token.type === 'text') return [paragraph(inlinesOf(token.tokens ?? [token]))];
    if (token.type === 'html') return [codeBlock(token.raw.trim())];
    if (token.type === 'table') {
      const row = (cells: Tokens.TableCell[], marks: Mark[]): Inline[][] =>
        cells.map((cell) => inlinesOf(cell.tokens, marks));
      const rows = [row(token.header, [{ type: 'strong' }]), ...token.rows.map((cells) => row(cells, []))];
      const lines = rows.map((cells) => joined(cells, ' | '));
      return [paragraph(joined(lines, '\n'))];
    }
    if (token.type !== 'code') return [paragraph(token.raw)];
    // Polaris indents some bullet lists by four spaces, which Markdown takes for code.
    const lines = token.text.trim().split(/\n+/);
    const isList = token.codeBlockStyle === 'indented' && lines.every((line) => /^\s*[*-] /.test(line));
    return isList ? blocksOf(Lexer.lex(token.text.trimStart()), depth + 1) : [codeBlock(token.text)];
  });
}

/** Renders Markdown from a scanner. HTML in it is shown, never interpreted, and only web addresses become links. */
export function markdown(source: string | undefined): Block[] {
  if (!source) return [];
  const bounded = truncate(source, MAX_SOURCE_LENGTH);
  try {
    return blocksOf(Lexer.lex(bounded), 0);
  } catch (error) {
    // Thousands of nested quotes or lists overflow the lexer's stack. The text is still worth showing.
    if (error instanceof RangeError) return [paragraph(bounded)];
    throw error;
  }
}
