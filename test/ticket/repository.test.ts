import { describe, expect, test } from 'vitest';
import { codeUrl } from '../../functions/lib/model/repository.ts';
import { uploadToken } from '../../functions/webhook/request.ts';
import { changed, dast, sast, sca } from '../../sandbox/polaris/issues.ts';
import { finding, policyWith } from '../support/findings.ts';
import { importWorld, SHOP_API, UPLOAD_SECRET } from '../support/imports.ts';
import { sarifResult } from '../support/sarif.ts';
import { deliver, scanCall } from '../support/webhooks.ts';
import { createWorld, MINUTE, TICKET_NEW } from '../support/world.ts';

const AZURE =
  'https://dev.azure.com/acme/shop/_git/api?path=/src/a%20b.ts&version=GCabc1234&line=12&lineEnd=13&lineStartColumn=1&lineEndColumn=1';
const DATA_CENTER = 'https://git.acme.com/projects/SHOP/repos/api/browse/src/a%20b.ts?at=abc1234#12';
const urlOf = (repository, more) => codeUrl(finding({ path: 'src/a b.ts', repository, ...more }));

test.each([
  ['https://token:x@github.com/acme/api.git', 'https://github.com/acme/api/blob/abc1234/src/a%20b.ts#L12'],
  ['git@code.acme.com:acme/api.git', 'https://code.acme.com/acme/api/blob/abc1234/src/a%20b.ts#L12'],
  ['https://gitlab.com/acme/api/', 'https://gitlab.com/acme/api/-/blob/abc1234/src/a%20b.ts#L12'],
  ['ssh://git@code.acme.com:22/a/b/api.git', 'https://code.acme.com/a/b/api/-/blob/abc1234/src/a%20b.ts#L12'],
  ['https://code.acme.com/acme/api/-', 'https://code.acme.com/acme/api/-/blob/abc1234/src/a%20b.ts#L12'],
  ['https://me@bitbucket.org/acme/api.git', 'https://bitbucket.org/acme/api/src/abc1234/src/a%20b.ts#lines-12'],
  ['https://git.acme.com/scm/SHOP/api.git', DATA_CENTER],
  ['ssh://git@git.acme.com:7999/SHOP/api.git', DATA_CENTER],
  ['https://git.acme.com/projects/SHOP/repos/api/browse', DATA_CENTER],
  ['https://git.acme.com/scm/~me/api.git', DATA_CENTER.replace('projects/SHOP', 'users/me')],
  ['https://acme@dev.azure.com/acme/shop/_git/api', AZURE],
  ['git@ssh.dev.azure.com:v3/acme/shop/api', AZURE],
  ['acme@vs-ssh.visualstudio.com:v3/acme/shop/api', AZURE],
  ['javascript:alert(1)', undefined],
])('the line in %s', (url, expected) => {
  expect(urlOf({ url, commit: 'abc1234' })).toBe(expected);
});

test.each([
  ['https://github.com/a/b', '/blob/fix/%231/src/a%20b.ts#L12'],
  ['https://bitbucket.org/a/b', '/src/HEAD/src/a%20b.ts?at=fix%2F%231#lines-12'],
  ['https://dev.azure.com/a/b/_git/c', '&version=GBfix%2F%231&'],
])('without a commit, %s is linked by its branch', (url, expected) => {
  expect(urlOf({ url }, { branch: { id: 'b', name: 'fix/#1' } })).toContain(expected);
});

test('a path outside the repository has no link, and Markdown is shown with its lines', () => {
  const paths = ['/opt/a.ts', '../a.ts', 'README.md', 'src\\a\uD800.cs'];
  expect(paths.map((path) => urlOf({ url: 'https://github.com/a/b' }, { path })?.split('/main/')[1])).toEqual([
    undefined,
    undefined,
    'README.md?plain=1#L12',
    'src/a%EF%BF%BD.cs#L12',
  ]);
});

test.each(['acme/{project}', 'https://github.com/{team}/api'])('the setting %s is refused', (repository) => {
  expect(() => policyWith([{ ticket: { repository } }])).toThrow(/address of a repository|unknown placeholder/);
});

describe('a ticket', () => {
  const [a, b, c] = ['A', 'B', 'C'].map((name) => sast(`${name}.java`, { line: 7 }));
  const linkOn = (ticket) => /https:[^"]*\/blob\/[^"]*/.exec(JSON.stringify(ticket.fields.description))?.[0];
  const lookUps = (world) => world.polaris.log.filter(({ request }) => request.path.includes('/integrations/')).length;
  const withToken = (body, names = SHOP_API) =>
    scanCall({ ...SHOP_API, ...body }, { authorization: `Bearer ${uploadToken(UPLOAD_SECRET, names)}` });
  const FROM_CI = { repository: 'https://ci:pw@github.com/ci/api.git', commit: 'ABC1234' };

  async function connected(settings) {
    const world = await createWorld({ rules: [TICKET_NEW], ...settings });
    world.secrets.UPLOAD_SECRET = UPLOAD_SECRET;
    world.project.repository = { url: 'https://code.acme.com/scm/api.git', provider: 'GITLAB_SELF_MANAGED' };
    return world;
  }

  test("links by the setting, else by CI, else by Polaris's SCM link", async () => {
    const world = await connected();
    world.project.scan('SAST', [a]);
    await world.run();
    expect(lookUps(world)).toBe(1);
    for (const [found, repository] of [[[a, b]], [[a, b, c], 'https://github.com/{application}/{project}']]) {
      world.settings.jira = { repository };
      world.clock.advance(MINUTE);
      world.project.scan('SAST', found);
      await deliver(world, withToken(FROM_CI));
      expect(lookUps(world)).toBe(0);
    }
    expect(world.tickets.map(linkOn)).toEqual([
      'https://code.acme.com/scm/api/-/blob/main/A.java#L7',
      'https://github.com/ci/api/blob/abc1234/B.java#L7',
      'https://github.com/shop/api/blob/abc1234/C.java#L7',
    ]);
  });

  test('is not rewritten for a new commit or setting, and takes them at its next real change', async () => {
    const world = await connected();
    world.project.scan('SAST', [a]);
    await deliver(world, withToken(FROM_CI));
    world.settings.jira = { footer: 'Ask us.' };
    world.clock.advance(MINUTE);
    world.project.scan('SAST', [a]);
    await deliver(world, withToken({ commit: 'def5678' }));
    expect([world.writes(), await world.furtherWrites(), lookUps(world)]).toEqual([[], [], 0]);

    // CI has said nothing of this scan, so the last commit would show the wrong line.
    world.clock.advance(MINUTE);
    world.project.scan('SAST', [changed(a, { 'line-number': 9 })]);
    await world.run('poll');
    expect(linkOn(world.tickets[0])).toBe('https://github.com/ci/api/blob/main/A.java#L9');
    expect(JSON.stringify(world.tickets[0].fields.description)).toContain('Ask us.');
  });

  test("takes a repository only with the project's own token, and for a watched branch", async () => {
    const world = await connected();
    const other = world.tenant.addProject('shop', 'web');
    const { statuses, answers } = await deliver(
      world,
      scanCall({ ...SHOP_API, ...FROM_CI }),
      withToken({ ...FROM_CI, branch: 'pull-7' }),
      withToken(FROM_CI, { ...SHOP_API, project: 'web' }),
      withToken({ commit: 'main' }),
      withToken({ projectId: other.id }),
    );
    expect(statuses).toEqual([202, 202, 401, 400, 202]);
    expect(answers.map(({ body }) => JSON.parse(body))).toMatchObject([
      { warnings: [expect.stringContaining('own token'), expect.stringContaining('own token')] },
      { warnings: [expect.stringContaining('not watched')] },
      {},
      { detail: '"commit" must be a commit\'s hash.' },
      { queued: 'shop/api' },
    ]);
    expect(await world.ledger.of(world.project.id).revisions.list()).toEqual([]);
  });

  test.each([
    [2, 1],
    [100, 2],
  ])('among %i other connected projects, the links of three cost %i calls', async (others, calls) => {
    const world = await connected({ scope: { applications: 'shop' } });
    for (let index = 0; index < others; index++) {
      const project = world.tenant.addProject(index < 2 ? 'shop' : 'other', `p${index}`);
      project.repository = { url: `https://github.com/acme/p${index}`, provider: 'GITHUB_STANDARD' };
      project.scan('SAST', [a]);
    }
    world.project.scan('SAST', [a]);
    await world.run();
    expect([world.tickets.filter(linkOn).length, lookUps(world)]).toEqual([3, calls]);
  });

  test('without a file costs no call', async () => {
    const world = await connected();
    world.project.scan('SCA', [sca('Lib', '1.0', 'CVE-2099-1')]);
    world.tenant.addProject('shop', 'site', { dast: true }).scan('DAST', [dast('https://shop.example.com/')]);
    await world.run();
    expect([world.tickets.length, lookUps(world)]).toEqual([2, 0]);
  });

  test.each([401, 403, 500, 'html'])('is opened without its link if Polaris answers %s', async (status) => {
    const world = await connected();
    world.polaris.faults.push({
      match: /integrations/,
      times: Infinity,
      answer: status === 'html' ? status : { status },
    });
    world.project.scan('SAST', [a, b]);
    const { warnings } = await world.run();
    expect([world.tickets.map(linkOn), lookUps(world)]).toEqual([[undefined, undefined], 1]);
    expect(warnings).toEqual([expect.stringContaining('without a link to the code')]);
  });

  test("of an import joins the setting's repository with the upload's commit", async () => {
    const world = await importWorld({ jira: { repository: 'https://github.com/acme/{project}' } });
    await world.imported([sarifResult()], { commit: 'abc1234' });
    expect(linkOn(world.tickets[0])).toBe('https://github.com/acme/api/blob/abc1234/src/app.js#L10');
  });
});
