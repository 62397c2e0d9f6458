import { parse } from '@rsql/parser';
import * as fc from 'fast-check';
import { expect, test } from 'vitest';
import { quoteJql } from '../../functions/lib/jira/issues.ts';
import { markdown } from '../../functions/lib/jira/markdown.ts';
import { codeBlock, document, paragraph, toWiki } from '../../functions/lib/jira/markup.ts';
import { descriptionOf } from '../../functions/lib/tickets/text/description.ts';
import { filter, is } from '../../functions/lib/util/rsql.ts';
import { printable } from '../../functions/lib/util/text.ts';
import { finding } from '../support/findings.ts';
import { runs } from '../support/properties.ts';
import { awkwardText } from '../support/texts.ts';

const wiki = (...blocks) => toWiki(document(blocks));
const ESCAPE = /\\([_+\-*^~|[\]{}(?!&])|&#(\d+);/g;

test('Markdown becomes wiki markup', () => {
  expect(
    wiki(...markdown('Use **this** `a_b`:\n\n1. [*one*](https://example.com/a|b)\n   * two\n\n```\nx {code} y\n```')),
  ).toBe(
    'Use *this* {{a\\_b}}:\n\n# [_one_|https://example.com/a%7Cb]\n#* two\n\n{noformat}\nx {\u200Bcode} y\n{noformat}',
  );
});

test('mentions, embeds and macros in text are escaped', () => {
  expect(wiki(paragraph('[~admin] !a.png! {html} C:\\x\nh1. # :)'))).toBe(
    '\\[\\~admin\\] \\!a.png\\! \\{html\\} C:&#92;x\nh1&#46; &#35; &#58;)',
  );
});

test('any text is inert in wiki markup, and reads as it was written', async () => {
  await fc.assert(
    fc.property(awkwardText, (text) => {
      const markup = wiki(paragraph(text));
      // An escaped character is ordinary text, and not a space: `\_h1.` does not start its line with a heading.
      expect(markup.replace(ESCAPE, '·')).not.toMatch(/[_+\-*^~|[\]{}(?!&\\#]|^\s*(h[1-6]|bq)\.|:\/|[:;]\)/m);
      expect(markup.replace(ESCAPE, (_, char, code) => char ?? String.fromCharCode(code))).toBe(printable(text));
      expect(wiki(codeBlock(text)).match(/\{(noformat|code)/g)).toHaveLength(2);
    }),
    { ...runs(1000), examples: [['_h1. '], [' h1. '], ['\n bq. ']] },
  );
});

test('a description stays within the limit after escaping has made it longer', () => {
  const text = { description: `\`${'\\'.repeat(11_000)}\``, solution: '#:/'.repeat(5000) };
  expect(toWiki(descriptionOf([finding({ text })], { rule: 'r', reason: 'why' }, 'UTC')).length).toBeLessThan(30_000);
});

test('any text is one value in RSQL and in JQL', async () => {
  await fc.assert(
    fc.property(awkwardText, (text) => {
      expect(parse(filter(is('project.name', text)))).toMatchObject({
        operator: '==',
        left: { selector: 'project.name' },
        right: { value: text },
      });
      const [, inner] = /^"((?:[^"\\\n\r]|\\["\\nr])*)"$/.exec(quoteJql(text));
      expect(inner.replace(/\\(.)/g, (_, char) => ({ n: '\n', r: '\r' })[char] ?? char)).toBe(text);
    }),
    runs(1000),
  );
});
