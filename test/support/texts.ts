import * as fc from 'fast-check';

const PIECES = [
  '\n',
  '\n\n',
  '    ',
  '* ',
  '1. ',
  '> ',
  '# ',
  '**',
  '*',
  '_',
  '`',
  '```',
  '~~',
  '[a](',
  ')',
  '![',
  ']',
  '|',
  '|-|',
  '- [ ] ',
  '<b>',
  '&#92;',
  '\\',
  "'",
  '"',
  ';',
  ',',
];
const WIKI_PIECES = [
  '{code}',
  '{noformat}',
  '{',
  '}',
  '[~admin]',
  '!https://example.com/a.png!',
  'h1. ',
  'bq. ',
  '----',
  '^',
  '??',
  '+',
  '(x)',
  ':)',
  'https://example.com/',
];

/** Text that is rich in the characters of Markdown, wiki markup and the query languages. */
export const awkwardText = fc
  .array(
    fc.oneof(
      fc.constantFrom(...PIECES, ...WIKI_PIECES, '\0', '\uD800'),
      fc.string({ unit: 'binary', maxLength: 4 }),
      fc.string({ maxLength: 6 }),
    ),
    { maxLength: 30, size: 'max' },
  )
  .map((pieces) => pieces.join(''));
