import { expect, test } from 'vitest';
import { ownersFinder, readCodeOwners } from '../../functions/lib/policy/code-owners.ts';

const ownersIn = (text, place) => ownersFinder(readCodeOwners(text, place).sections);

const GITHUB = `\uFEFF# Everything
*  @acme/all\r
*.js @js dana@example.com # and not @nobody
/build/logs/ @logs
docs/* @docs
apps/ @apps
/apps/github
lib/util @util
**/cache @cache
app/[id]/(shop)/ @pages
my\\ folder/ @spaced
*.go not-an-owner
`;

test.each([
  ['README.md', ['@acme/all']],
  ['src/.hidden/a.js', ['@js', 'dana@example.com']],
  ['src/A.JS', ['@acme/all']],
  ['build/logs/deep/a.txt', ['@logs']],
  ['src/build/logs/a.txt', ['@acme/all']],
  ['docs/a.md', ['@docs']],
  ['docs/deep/a.md', ['@acme/all']],
  ['src/apps/a.txt', ['@apps']],
  ['apps/github/a.txt', []],
  ['lib\\util\\a.txt', ['@util']],
  ['src/lib/util/a.txt', ['@acme/all']],
  ['a/b/cache/c.txt', ['@cache']],
  ['./app/[id]/(shop)/page.tsx', ['@pages']],
  ['app/i/(shop)/page.tsx', ['@acme/all']],
  ['my folder/a.txt', ['@spaced']],
  ['main.go', ['@acme/all']],
])("in GitHub's dialect, %s belongs to %j", (path, owners) => {
  expect(ownersIn(GITHUB)(path)).toEqual(owners);
});

const GITLAB = `* @all
[Docs][2] @writers
docs/
!docs/api/
docs/api/index.md @api
^[Backend] @acme/back/end
*.rb
lib/util.rb @util # ask @@maintainer
[docs]
/README.md @readme
`;

test.each([
  ['src/docs/a.md', ['@all', '@writers']],
  ['docs/api/index.md', ['@all']],
  ['docs/a.rb', ['@all', '@writers', '@acme/back/end']],
  ['gems/lib/util.rb', ['@all', '@util', '@@maintainer']],
  ['README.md', ['@all', '@readme']],
])("in GitLab's dialect, %s belongs to %j", (path, owners) => {
  expect(ownersIn(GITLAB)(path)).toEqual(owners);
});

test('where the text does not tell the dialect, its place does', () => {
  const places = ['', '.gitlab/CODEOWNERS', 'https://gitlab.example.com/a/b'];
  expect(places.map((place) => ownersIn('lib/a.rb @lib', place)('gems/lib/a.rb'))).toEqual([[], ['@lib'], ['@lib']]);
});

test('lines that cannot be read are counted, and cost no other', () => {
  const text = `* @all\n!secret @x\n${'*a'.repeat(30)} @slow\n*.go owner\n`;
  expect(readCodeOwners(text, '.github/CODEOWNERS')).toMatchObject({
    sections: [[{ owners: ['@all'] }]],
    skippedLines: [2, 3, 4],
  });
});
