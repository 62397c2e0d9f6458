import { describe, expect, test } from 'vitest';
import { localRuntime } from '../../cli/local/host.ts';
import { connectSources } from '../../functions/lib/runtime/sources.ts';
import { issue } from '../../sandbox/coverity/issues.ts';
import { coverityWorld } from '../support/coverity.ts';
import { loadSpec } from '../support/openapi.ts';
import { readReference, REFERENCE } from '../support/reference.ts';
import { DAY, DISMISS_TESTS } from '../support/world.ts';

/** Java's `Object` came out as "object", though the prose has strings for keys and values. */
function mendCommand({ components: { schemas } }) {
  const { properties } = schemas.TriageIssueV1JsonApi_attributes;
  properties['issue-keys'].items = { type: 'string' };
  properties['triage-values'].additionalProperties = { type: 'string' };
}

/** Drives every operation that the client has, and returns the exchanges. */
async function exercise() {
  const triage = { status: 'to-be-fixed', owner: 'dana@example.com', comment: 'Please fix.' };
  const world = await coverityWorld({
    // The specs' own media type, and the readings that take the most kinds of request.
    quirks: {
      bodyType: 'application/json',
      applicationsListProjects: false,
      maxPageSize: 2,
      answerNamesApproval: true,
    },
    rules: [DISMISS_TESTS, { name: 'serious', when: { severity: 'high' }, triage, ticket: true }],
  });
  const { site, server } = world.coverity;
  site.addUser('dana@example.com');
  const low = ['C', 'D', 'E', 'F', 'G', 'H', 'I'].map((name) => issue(`src/${name}.java`, { severity: 'low' }));
  const exchanges = [];
  for (const [issues, pass] of [
    [[...low, issue('src/A.java'), issue('src/test/B.java')], 'full'],
    [[...low, issue('src/test/B.java')], 'poll'],
    [low, 'full'],
  ]) {
    world.clock.advance(DAY);
    world.project.scan(issues);
    await world.run(pass);
    exchanges.push(...server.log);
  }
  server.log.length = 0;
  await connectSources(localRuntime(world.options(), {})).all[0].findProject({ application: 'shop', project: 'api' });
  return [...exchanges, ...server.log];
}

describe.skipIf(!REFERENCE)("Coverity's specs and recorded answers", () => {
  test('hold for every request of the client and every answer of the sandbox', async () => {
    const specs = [
      loadSpec('coverity-auth-v2.yaml', '/api/auth/v2'),
      loadSpec('coverity-common-v0.yaml', '/api/common'),
      loadSpec('coverity-issue-query-v1.yaml', '/api/query/v1'),
      loadSpec('coverity-triage-query-v1.yaml', '/api/triage-query/v1'),
      loadSpec('coverity-triage-command-v1.yaml', '/api/triage-command/v1', mendCommand),
    ];
    const specOf = (request) => specs.find((spec) => spec.operationOf(request));
    // The guide's media type is tried first, and this site refuses it.
    const exchanges = (await exercise()).filter(({ reply }) => reply.status !== 415);
    const names = exchanges.map(
      ({ request }) => specOf(request)?.operationOf(request).name ?? `no spec: ${request.path}`,
    );
    expect([...new Set(names)].toSorted()).toEqual([
      'GET /api/auth/v2/users',
      'GET /api/common/v0/applications',
      'GET /api/common/v0/branches',
      'GET /api/common/v0/projects',
      'GET /api/common/v0/projects/{project-id}',
      'GET /api/common/v0/runs',
      'GET /api/common/v0/runs/{run-id}',
      'GET /api/query/v1/discovery/group-bys',
      'GET /api/query/v1/issues',
      'GET /api/query/v1/roll-up-counts',
      'GET /api/triage-query/v1/triage-history-items',
      'POST /api/auth/v2/authenticate',
      'POST /api/triage-command/v1/triage-issues',
      'no spec: /api/code-analysis/v0/events-with-source',
    ]);
    const breaches = exchanges.flatMap(({ request, reply }) => {
      const spec = specOf(request);
      return spec ? [...spec.checkRequest(request), ...spec.checkReply(request, reply)] : [];
    });
    expect([...new Set(breaches)]).toEqual([]);
    // The spec picks the schema of an included resource by its type, which a validator does not do by itself.
    const schemas = { path: 'Path', 'issue-type': 'IssueType', taxon: 'Taxon', transition: 'Transition' };
    const included = exchanges.flatMap(({ reply }) => reply.body.included ?? []);
    expect(new Set(included.map(({ type }) => type))).toEqual(new Set(Object.keys(schemas)));
    expect(included.flatMap((one) => specs[2].checkSchema(`${schemas[one.type]}IncludedV1`, one))).toEqual([]);

    const { request, reply } = exchanges.find(
      (one) => one.request.path.endsWith('/issues') && one.reply.body.data.length > 0,
    );
    const query = new URLSearchParams([...request.query].filter(([name]) => name !== 'project-id'));
    query.set('filter[issue][status][$eq]', 'fixed');
    delete reply.body.data[0].attributes['issue-key'];
    expect([
      ...specOf(request).checkRequest({ ...request, query }),
      ...specOf(request).checkReply(request, reply),
    ]).toEqual([
      expect.stringContaining('project-id is missing'),
      expect.stringContaining('must be equal to one of'),
      expect.stringContaining("required property 'issue-key'"),
    ]);
  });

  test('the recorded pages of projects are read, by offset and not by their links', async () => {
    const world = await coverityWorld();
    const { site, server } = world.coverity;
    const [page, pastEnd] = ['page', 'past-end'].map((name) =>
      JSON.parse(readReference(`recorded/coverity-projects-${name}.json`)),
    );
    for (const { id } of page.data) site.addProject(undefined, 'unread').id = id;
    server.faults.push(
      { match: /v0\/projects\?.*offset\]=0/, times: Infinity, answer: { status: 200, body: page } },
      { match: /v0\/projects\?.*offset\]=2/, times: Infinity, answer: { status: 200, body: pastEnd } },
    );
    const { projects } = await connectSources(localRuntime(world.options(), {})).all[0].listProjects();
    expect(projects.map(({ id, name }) => [id, name])).toEqual(
      page.data.map(({ id, attributes }) => [`coverity-${id}`, attributes.name]),
    );
    const offsets = server.log.filter(({ faulted }) => faulted).map(({ request }) => request.query.get('page[offset]'));
    expect(new Set(offsets)).toEqual(new Set(['0', '2']));
  });
});
