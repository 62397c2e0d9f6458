import { MAX_LENGTH } from '../../model/result.ts';
import { type Json, list, object, string } from './json.ts';

/** Longer than what is kept, so that the cut falls after redacting. */
const MAX_RAW_LENGTH = 3 * MAX_LENGTH.message;
const MAX_PLACEHOLDERS = 50;

function fill(template: string, values: readonly unknown[]): string {
  let text = '';
  let from = 0;
  let count = 0;
  for (const { 0: found, 1: number, index } of template.matchAll(/\{\{|\}\}|\{(\d{1,3})\}/g)) {
    const value = number === undefined ? found.charAt(0) : values[Number(number)];
    const written = typeof value === 'string' || typeof value === 'number' ? String(value) : found;
    text += template.slice(from, index) + written.slice(0, MAX_RAW_LENGTH);
    from = index + found.length;
    if (text.length >= MAX_RAW_LENGTH || ++count >= MAX_PLACEHOLDERS) break;
  }
  return (text + template.slice(from)).slice(0, MAX_RAW_LENGTH);
}

/** A result's message with its arguments filled in. It may hold secrets. */
export function messageOf(result: Json, { descriptor, owner }: { descriptor: Json; owner: Json }): string {
  const { text = result.message, markdown, id, arguments: values } = object(result.message);
  const stored = (strings: unknown): unknown => object(object(strings)[string(id) ?? '']).text;
  const template = [text, stored(descriptor.messageStrings), stored(owner.globalMessageStrings), markdown]
    .map((candidate) => string(candidate, MAX_RAW_LENGTH))
    .find(Boolean);
  return template && list(values).length > 0 ? fill(template, list(values)) : (template ?? '');
}

/** Links such as `[this value](1)` lead to other places in the log, which a ticket does not have. */
export function withoutLocalLinks(message: string): string {
  return message.replace(/\[((?:\\.|[^[\]\\]){1,200})\]\(\d{1,6}\)/g, '$1').replace(/\\([[\]])/g, '$1');
}

/** The `Name: value` lines of a text, by their name in lower case without spaces. */
export function fieldsOf(text: string): Map<string, string> {
  const lines = [...text.matchAll(/^([A-Z][A-Za-z ]{1,20}):(.*)$/gm)];
  return new Map(
    lines.toReversed().map(([, name = '', value = '']) => [name.replaceAll(' ', '').toLowerCase(), value.trim()]),
  );
}
