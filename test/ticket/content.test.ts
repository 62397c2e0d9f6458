import * as fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { descriptionOf } from '../../functions/lib/tickets/text/description.ts';
import { markdown } from '../../functions/lib/jira/markdown.ts';
import { summaryOf } from '../../functions/lib/tickets/text/summary.ts';
import { isAdf } from '../../sandbox/jira/adf.ts';
import { finding } from '../support/findings.ts';
import { runs } from '../support/properties.ts';
import { adfErrors, REFERENCE } from '../support/reference.ts';
import { awkwardText } from '../support/texts.ts';
import { textOf } from '../support/world.ts';

const CAUSE = { rule: 'new-and-serious', reason: 'finding is new' };
const described = (...findings) => descriptionOf(findings, CAUSE, 'UTC');
const linksIn = (value) => [...JSON.stringify(value).matchAll(/"href":"([^"]+)"/g)].map(([, href]) => href);

const library = finding({
  tool: 'sca',
  path: undefined,
  score: 9.8,
  title: 'Lib Runs Code',
  vulnerabilities: ['CVE-2099-1', 'BDSA-2099-7'],
  component: { name: 'Lib', version: '1.0', coordinates: 'org:lib:1.0', nearestUpgrade: '1.1', latestUpgrade: '2.0' },
  text: {
    description: 'It runs code.',
    solution: 'Fixed in [**1.1**](https://example.com/1.1).',
    typeRemediation: 'Advice for its authors.',
  },
});

test('a code ticket says what, where, by when, how and why', () => {
  const text = {
    typeDescription: 'Input reaches a query.',
    effect: 'Data *leaks*.',
    typeRemediation: 'Bind parameters.',
  };
  const one = finding({ text, triage: { fixBy: Date.parse('2026-04-01T23:59:59Z') } });
  expect(summaryOf([one], 'r')).toBe('[High] SQL Injection in Orders.java:12 (api)');
  expect(textOf(described(one)).split('\n').filter(Boolean)).toEqual([
    'Severity: High',
    'Fix by: 2026-04-01',
    'File: src/main/Orders.java, line 12',
    'Weakness: SQL Injection (CWE-89)',
    'Project: shop/api, branch main',
    'What is wrong',
    'Input reaches a query.',
    'Impact: Data *leaks*.',
    'How to fix it',
    'Bind parameters.',
    'Open it in Polaris. If it is a false positive, dismiss it there.',
    'Opened by polaris-triage, rule new-and-serious (finding is new).',
    'Finding id: A1',
  ]);
  expect(linksIn(described(one))).toEqual(['https://cwe.mitre.org/data/definitions/89.html', one.url]);
});

test('a component ticket names the version to upgrade to, and describes a CVE once however many findings it has', () => {
  const findings = [library, { ...library, id: 'A2', cwes: [20] }];
  const text = textOf(described(...findings));
  expect(summaryOf(findings, 'r')).toBe('[High] Upgrade Lib 1.0 to 1.1: CVE-2099-1 (api)');
  expect(text).toContain('Upgrade to: 1.1, or 2.0 if you can take a major version');
  expect(text.match(/It runs code|Advice for its authors|\bA[12]\b/g)).toEqual(['It runs code', 'A1', 'A2']);
  expect(linksIn(described(...findings))).toEqual(
    expect.arrayContaining(['https://nvd.nist.gov/vuln/detail/CVE-2099-1', 'https://example.com/1.1']),
  );
});

test('"Unspecified remediation." gives way to the mitigations of the CWE', () => {
  const description = described(finding({ text: { typeRemediation: 'Unspecified remediation.' } }));
  expect(textOf(description)).not.toContain('Unspecified');
  expect(linksIn(description)).toContain('https://cwe.mitre.org/data/definitions/89.html#Potential_Mitigations');
});

test('a huge description and a long title with a newline are cut cleanly, and the remedy and the link survive', () => {
  const one = finding({
    type: `${'😀'.repeat(200)}\nmore`,
    text: { description: '**a** b\n\n'.repeat(6000), solution: 'Upgrade.' },
  });
  expect(summaryOf([one], 'r')).toMatch(/^\[High\] (😀){100,}… \(api\)$/u);
  expect(summaryOf([one], 'r').length).toBeLessThanOrEqual(255);
  expect(JSON.stringify(described(one)).length).toBeLessThan(30_000);
  expect(textOf(described(one))).toMatch(/Shortened[^]*Upgrade\.[^]*Open it in Polaris/);
  expect(linksIn(described(one))).toContain(one.url);
});

describe('Markdown', () => {
  test('keeps lists, code and emphasis', () => {
    expect(markdown('3. **a `b`**\n   * c\n\n```\n<x>\n```')).toMatchObject([
      {
        type: 'orderedList',
        attrs: { order: 3 },
        content: [
          {
            content: [
              {
                content: [
                  { text: 'a ', marks: [{ type: 'strong' }] },
                  { text: 'b', marks: [{ type: 'code' }] },
                ],
              },
              { type: 'bulletList' },
            ],
          },
        ],
      },
      { type: 'codeBlock', content: [{ text: '<x>' }] },
    ]);
  });

  test('reads a list that is indented by four spaces as a list', () => {
    expect(markdown('In the:\n\n    * body\n    * attributes').map(({ type }) => type)).toEqual([
      'paragraph',
      'bulletList',
    ]);
  });

  test('shows HTML as text, embeds no image and links only to the web', () => {
    const content = markdown('a <img src=x> &lt;b&gt; [c](javascript:alert(1)) ![d](https://example.com/d.png)');
    expect(textOf({ content })).toBe('a <img src=x> <b> c d');
    expect(linksIn(content)).toEqual(['https://example.com/d.png']);
  });

  test.each(['>', '* ', '*a ', '[', '`'])('survives thousands of %j', (piece) => {
    expect(isAdf(described(finding({ text: { description: `${piece.repeat(20_000)}x` } })))).toBe(true);
  });
});

test('any text gives a valid, bounded ticket', async () => {
  await fc.assert(
    fc.property(awkwardText, awkwardText, fc.integer({ min: 1, max: 400 }), (short, long, repeats) => {
      const text = { description: long.repeat(repeats), effect: short, solution: long, workaround: short };
      const findings = [
        finding({ type: short, path: short, text }),
        { ...library, id: 'A2', title: short, vulnerabilities: [short], text },
      ];
      for (const some of [findings, [findings[0]], [findings[1]]]) {
        const description = described(...some);
        expect([isAdf(description), REFERENCE ? adfErrors(description) : []]).toEqual([true, []]);
        expect(JSON.stringify(description).length).toBeLessThan(30_000);
        expect(summaryOf(some, 'r')).toMatch(/^[^\p{Cc}]{1,255}$/u);
      }
    }),
    runs(150),
  );
});
