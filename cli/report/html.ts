/** Escaped markup, and the small pieces that the page's sections share. */

import { htmlEscape } from 'escape-goat';
import type { Severity } from '../../functions/lib/model/finding.ts';
import { capitalize, formatCount, oneLine, truncate } from '../../functions/lib/util/text.ts';

/** Markup that is safe to show. Any other value that goes into it is text. */
export interface Html {
  markup: string;
}

export type Value = Html | string | number | false | undefined | Value[];

function markupOf(value: Value): string {
  if (Array.isArray(value)) return value.map(markupOf).join('');
  if (typeof value === 'object') return value.markup;
  if (typeof value === 'number') return formatCount(value);
  return value ? htmlEscape(value) : '';
}

export function markup(parts: TemplateStringsArray, ...values: Value[]): Html {
  return { markup: parts.map((part, index) => part.replace(/\n\s+/g, '\n') + markupOf(values[index])).join('') };
}

/** A name from a source, Jira or the policy. Its writing direction does not leak into the text around it. */
export function name(text: string): Html {
  return markup`<bdi>${truncate(oneLine(text), 200)}</bdi>`;
}

export function link(href: string | undefined, content: Value): Html {
  return href ? markup`<a href="${href}">${content}</a>` : markup`${content}`;
}

export function severityLabel(severity: Severity | 'unrated' = 'unrated'): Html {
  return markup`<span class="label ${severity}">${capitalize(severity)}</span>`;
}

/** A bar whose full width stands for `scale`. Its numbers are always in the text beside it. */
export function bar(segments: { kind: string; count: number }[], scale: number): Html {
  const drawn = segments
    .filter(({ count }) => count > 0)
    .map(({ kind, count }) => markup`<i class="${kind}" style="width:${((100 * count) / scale).toFixed(1)}%"></i>`);
  return markup`<span class="bar" aria-hidden="true">${drawn}</span>`;
}

export function table(kind: string, columns: Value[], body: Value): Html {
  return markup`<table class="${kind}"><thead><tr>${columns.map((column) => markup`<th scope="col">${column}</th>`)}</tr></thead>${body}</table>`;
}

export function folded(summary: string, content: Html): Html {
  return markup`<details><summary>${summary}</summary>${content}</details>`;
}

export function caption(content: Value): Html {
  return markup`<p class="note">${content}</p>`;
}

export function section(title: string, content: Value): Html {
  return markup`<section><h3>${title}</h3>${content}</section>\n`;
}
