import { expect, test } from 'vitest';
import { READINGS } from '../../sandbox/squore/site.ts';
import { squoreWorld, violation } from '../support/squore.ts';
import { MINUTE, textOf } from '../support/world.ts';

const at = (name, line) => violation('src/brake.c', { key: name, within: `${name}()`, line });
const lastComment = ({ comments }) => textOf(comments.at(-1).body);

const OTHER_READINGS = Object.entries(READINGS)
  .flatMap(([name, [, ...others]]) => others.map((value) => ({ [name]: value })))
  .filter(({ descendants }) => !descendants);
const HARDEST = { ids: 'last', relaxed: 'dropped', draftId: 'kept', analysisTime: 'absent', order: 'unsteady' };

test.each([{}, ...OTHER_READINGS, HARDEST])(
  'findings are opened, followed, relaxed and fixed with %j',
  async (quirks) => {
    const world = await squoreWorld({ quirks });
    world.squore.site.maxPageSize = 3;
    const ticketAt = (line) => world.tickets.find(({ fields }) => fields.summary.includes(`brake.c:${line}`));
    await world.analysed([at('a', 10), at('b', 20), at('c', 30), at('d', 4040)]);
    const [a, b, c, d] = [10, 20, 30, 4040].map(ticketAt);
    expect(d.fields.summary).toMatch(/^\[Critical\] Rule R_NOGOTO/);

    world.ecu.relax(at('b'));
    await world.run('sweep');
    expect([b.status, lastComment(b)]).toEqual(['Done', expect.stringMatching(/^Relaxed in Squore/)]);

    // Where nothing shows an analysis, a poll cannot hear of it.
    const next = [at('b', 25), at('c', 35), at('d', 4045), at('e', 5000)];
    await world.analysed(next, {}, quirks === HARDEST ? 'full' : 'poll');
    expect([a.status, lastComment(a), b.comments.length]).toEqual(['Done', expect.stringMatching(/^Fixed/), 1]);
    expect([world.tickets.length, ticketAt(35), ticketAt(4045), ticketAt(5000).status]).toEqual([5, c, d, 'To Do']);

    world.clock.advance(MINUTE);
    world.ecu.setStatus(at('b'), 'OPEN');
    await world.run('sweep');
    expect([world.tickets.length, b.status === 'Done', await world.furtherWrites()]).toEqual([5, false, []]);
  },
);

test('a project without findings is read where small pages are refused too', async () => {
  const world = await squoreWorld({ quirks: { largePages: 'refused' }, squore: { alwaysRun: '*' } });
  world.squore.site.maxPageSize = 4;
  await world.analysed([at('a', 10)]);
  await world.analysed([]);
  expect(world.statuses()).toEqual(['Done']);
});

test('a site that lists no findings below an artefact is named, and does not look clean', async () => {
  const world = await squoreWorld({ quirks: { descendants: 'left-out' } });
  world.ecu.analyse([at('a', 10)]);
  expect((await world.attempt()).problems).toEqual([
    expect.stringContaining("should list all of a project's findings under its root artefact"),
  ]);
});

test.each([{}, { ids: 'last', draftId: 'kept' }, { ids: 'last', draftId: 'kept', analysisTime: 'absent' }])(
  'an analysis between two pages loses no finding with %j',
  async (quirks) => {
    const world = await squoreWorld({ quirks });
    const { site, server } = world.squore;
    site.maxPageSize = 2;
    const all = ['a', 'b', 'c', 'd', 'e'].map((name, index) => at(name, 10 + index));
    await world.analysed(all);
    // Without the first finding, the third moves to a page that has been read.
    const fault = {
      match: /fields.*page=2/,
      before: () => (world.clock.advance(MINUTE), world.ecu.analyse(all.slice(1))),
    };
    server.faults.push(fault);
    await world.run('full');
    const closed = world.tickets.filter(({ status }) => status === 'Done').map(({ fields }) => fields.summary);
    expect([fault.times, world.tickets.length, closed]).toEqual([0, 5, [expect.stringContaining('brake.c:10')]]);
  },
);

test('an analysis just before the list is read is not taken for a relaxation', async () => {
  const world = await squoreWorld({ quirks: { ids: 'last', relaxed: 'dropped' } });
  await world.analysed([at('a', 10), at('b', 20)]);
  world.squore.server.faults.push({ match: /findings/, before: () => world.ecu.analyse([at('b', 20)]) });
  await world.run('full');
  expect(world.tickets.filter(({ status }) => status === 'Done').map(lastComment)).toEqual([
    expect.stringMatching(/^Fixed/),
  ]);
});

test('a finding that is relaxed just before an analysis is not fixed, where a filter lists it', async () => {
  const world = await squoreWorld({ quirks: { relaxed: 'on-request' } });
  await world.analysed([at('a', 10)]);
  world.ecu.relax(at('a'));
  await world.analysed([at('a', 10)]);
  expect(lastComment(world.tickets[0])).toMatch(/^Relaxed in Squore/);
});

test.each(['absolute', 'relative', 'none-with-fields'])(
  "another branch's findings are not taken for the default one's, with %s links",
  async (links) => {
    const world = await squoreWorld({ quirks: { branch: 'last-analysed', links } });
    await world.analysed([at('a', 10)]);
    const { warnings } = await world.analysed([at('b', 50)], { branch: 'next' });
    expect([world.statuses(), warnings]).toEqual([
      ['To Do'],
      [expect.stringContaining('"next", which is not watched')],
    ]);
    world.settings.scope = { branches: 'next' };
    await world.run('sweep');
    expect(world.statuses()).toEqual(['To Do', 'To Do']);
  },
);

test('a link to another host is not followed', async () => {
  const world = await squoreWorld();
  const _links = { next: { href: `${world.jira.url}/api/projects?page=2` } };
  world.squore.server.faults.push({
    match: /projects\?page=1/,
    answer: { status: 200, body: { projects: [{ id: 90, name: 'x', branches: [] }], _links } },
  });
  await world.analysed([at('a', 10)]);
  expect(world.squoreRequests()).toContain('/api/projects?page=2&size=1000');
  expect(world.jira.log.filter(({ request }) => request.path === '/api/projects')).toEqual([]);
});

test.each([
  [
    /api\/projects\?/,
    { items: [] },
    'should list "projects", each with "id", "name" and "branches", but differs at projects.',
  ],
  [/api\/projects\?/, '<html>Sign in</html>', 'should list "projects"'],
  [/artefacts\?/, { artefacts: [] }, 'should list one artefact of the type APPLICATION'],
  [/findings\?/, { findings: [{ id: 1, locations: [] }] }, 'but differs at findings.0.definition.'],
  [
    /findings\?/,
    { findings: [], _links: { project: '/api/projects/77', version: '/api/versions/5' } },
    'findings of project 77',
  ],
])('an answer to %s such as %j closes nothing, and says what was expected', async (match, body, message) => {
  const world = await squoreWorld({ squore: { alwaysRun: '*' } });
  await world.analysed([at('a', 10)]);
  world.ecu.analyse([]);
  world.squore.server.faults.push({ match, times: Infinity, answer: { status: 200, body } });
  const problems = await world.attempt().then(
    (outcome) => outcome.problems,
    (error) => [error.message],
  );
  expect([problems, world.statuses()]).toEqual([[expect.stringContaining(message)], ['To Do']]);
});
