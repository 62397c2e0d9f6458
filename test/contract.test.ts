import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { collect } from '../cli/doctor/check.ts';
import { checkJira } from '../cli/doctor/jira.ts';
import { readOnlyInvocation } from '../cli/read-only.ts';
import { writeReport } from '../cli/commands/report.ts';
import { previewDigests } from '../functions/digest/digest.ts';
import { EXTRAS } from '../functions/lib/model/finding.ts';
import { openJiraConnection } from '../functions/tickets/context.ts';
import { allOf, component, LICENSES, oneOf } from '../sandbox/polaris/components.ts';
import { dast, sast, sca } from '../sandbox/polaris/issues.ts';
import { scanSavedFindings } from '../sandbox/saved-findings.ts';
import { loadSpec } from './support/openapi.ts';
import { adfErrors, readReference, REFERENCE, referencePath } from './support/reference.ts';
import { scratch } from './support/synthesize.ts';
import { createWorld, DAY, many, MINUTE } from './support/world.ts';

/** Drives every operation that the clients have, and returns the exchanges. */
async function exercise(deployment) {
  const triage = {
    status: 'to-be-fixed',
    owner: '7bcceca3-fa5a-46c9-867c-a1bd8e266107',
    fixBy: '30d',
    comment: 'Please fix.',
  };
  const world = await createWorld({
    lifecycle: { onOverdue: { labels: 'overdue', priority: 'Highest' }, resolutions: { Duplicate: 'other' } },
    digest: { slack: 'DIGEST_ALL' },
    polaris: { licenses: { low: 'Reciprocal' } },
    routes: [
      { when: { label: ['public', 'unused'], riskFactor: { 'Business Criticality': 'High' } }, labels: 'exposed' },
      { when: { tool: 'sca' }, assignee: ['nobody@example.com', 'dana@example.com'] },
      { when: { not: { standard: 'A03: Injection' } }, labels: 'other' },
      { when: { filter: 'special:absent-in-branch==release;special:delta==new' }, labels: 'fresh' },
    ],
    jira: {
      deployment,
      include: [...EXTRAS],
      assignee: '5b10ac8d82e05b22cc7d4ef5',
      fields: { Team: 'Payments', Notes: 'From Polaris' },
      components: 'Backend',
    },
    rules: [
      {
        name: 'tests',
        when: { path: 'test/**' },
        triage: { dismiss: 'other', comment: 'Not shipped.', expires: '1d' },
      },
      { name: 'serious', when: { severity: 'high' }, triage, ticket: true },
    ],
  });
  world.site.addUser('dana', { email: 'dana@example.com' });
  const exchanges = [];
  const pass = async (name) => {
    await world.attempt(name);
    exchanges.push(...world.polaris.log, ...world.jira.log);
  };
  const cves = [1, 2].map((number) => ({
    ...sca('Lib', '1.0', `CVE-2099-${number}`, { upgradeTo: '1.1', solution: '* **Upgrade** to `1.1`' }),
    matches: [['web:2.0', 'lib:1.0'], 'lib.jar'],
  }));
  const code = [
    { ...sast('src/A.java'), source: ['a();', 'b();'] },
    sast('test/B.java'),
    ...many(500, { severity: 'low' }),
  ];
  world.project.scan('SAST', code);
  world.project.scan('SAST', code.slice(1, 3), { branch: 'release' });
  const { gpl, mit, apache } = LICENSES;
  const components = [gpl, oneOf(allOf(gpl, mit), apache)].map((terms, index) => component('Lib', `1.${index}`, terms));
  world.project.scan('SCA', [cves[0]], { components });
  world.project.componentTriage.set(components[0].id, { exclusion: 'made', comment: 'Not shipped.' });
  world.tenant.applications.shop = { labels: ['public'], risks: { 'Business Criticality': 'High' } };
  Object.assign(world.tenant, { hasOrganizationRole: true, unusedLabels: ['unused'] });
  world.tenant.addProject('shop', 'site', { dast: true }).scan('DAST', [dast('https://shop.example.com/')]);
  world.polaris.faults.push({ match: /_actions\/triage/, answer: 'drop' });
  // The forms that only some sites need.
  const guarded = world.tenant.addProject('shop', 'guarded');
  guarded.scan('SAST', [sast('src/C.java')]);
  Object.assign(guarded.triage, { heldForApproval: ['to-be-fixed'], needsComment: true });
  Object.assign(world.tenant.quirks, { countsPending: false, triageSelector: 'occurrence' });
  world.site.projects.get('SEC').workflow.transitions[2].needsComment = true;
  await pass('full');
  world.clock.advance(MINUTE);
  await pass('sweep');
  world.project.scan('SCA', cves);
  world.jira.faults.push({ match: /POST .*comment/, answer: 'drop', afterEffect: true });
  await pass('poll');
  world.clock.advance(32 * DAY);
  await pass('sweep');
  for (const found of [[], cves]) {
    world.project.scan('SCA', found);
    world.project.scan('SCA', found);
    await pass('poll');
  }
  world.polaris.log.length = world.jira.log.length = 0;
  const invocation = readOnlyInvocation(world.options());
  await collect(checkJira(openJiraConnection(invocation.runtime), invocation.runtime.policy));
  await previewDigests(invocation);
  await writeReport(world.options(), join(scratch(), 'report.html'), 'html');
  exchanges.push(...world.polaris.log, ...world.jira.log);
  return exchanges.filter(({ reply }) => reply);
}

/** Its prose has it that a comment, an owner and a fix-by date accept null, and its schema does not. */
function mendFindings({ paths }) {
  const [{ schema }] = Object.values(paths['/api/findings/issues/_actions/triage'].post.requestBody.content);
  schema.properties.triageProperties.items.properties.value.anyOf.push({ type: 'null' });
  // Its examples nest combinations of licences, and its schema for one licence fits a combination too.
  const [answer] = Object.values(
    paths['/api/findings/component-versions/{id}/license-definition'].post.responses[200].content,
  );
  const { licenses } = answer.schema.properties.licenseDefinition.oneOf[1].properties;
  licenses.items = { anyOf: licenses.items.oneOf };
}

/** Where the generated Data Center spec contradicts its own prose and examples. */
function mendDataCenter({ paths, components: { schemas } }) {
  // Java's `Object` came out as "object", though a summary is a string.
  schemas.IssueUpdateBean.properties.fields.additionalProperties = true;
  // "Fields will only be returned if `expand=transitions.fields`."
  paths['/api/2/issue/{issueIdOrKey}/transitions'].get.parameters.push({
    name: 'expand',
    in: 'query',
    schema: { type: 'string' },
  });
  // The server's own source reads a comment's property as an object, and `update` holds objects as `fields` does.
  schemas.EntityPropertyBean.properties.value = {};
  schemas.IssueUpdateBean.properties.update = {};
  // A string of the format "json" is the body's own text.
  paths['/api/2/issue/{issueIdOrKey}/properties/{propertyKey}'].put.requestBody.content['application/json'].schema = {};
}

const REPOS_PATH = '/api/integrations/repos';

test.skipIf(!REFERENCE || !existsSync(referencePath('specs/polaris-repos.yaml')))(
  "the SCM integration's spec holds",
  async () => {
    const spec = loadSpec('polaris-repos.yaml');
    const world = await createWorld();
    world.project.repository = { url: 'https://github.com/acme/api', provider: 'GITHUB_STANDARD' };
    world.project.scan('SAST', [sast('src/A.java')]);
    await world.run();
    const { request, reply } = world.polaris.log.find((exchange) => exchange.request.path === REPOS_PATH);
    expect([spec.checkRequest(request), spec.checkReply(request, reply)]).toEqual([[], []]);
  },
);

describe.skipIf(!REFERENCE)("the vendors' specs", () => {
  let specs;
  const specOf = (request) => specs.find((spec) => spec.operationOf(request));
  beforeAll(() => {
    specs = [
      loadSpec('polaris-findings.yaml', '', mendFindings),
      loadSpec('polaris-tests.yaml'),
      loadSpec('polaris-portfolio.yaml', '/api/portfolios'),
      loadSpec('jira-cloud.json'),
    ];
  });

  test('hold for every request of the clients and every answer of the sandbox', async () => {
    const exchanges = (await exercise('cloud')).filter(({ request }) => request.path !== REPOS_PATH);
    expect(
      [
        ...new Set(
          exchanges.map(({ request }) => specOf(request)?.operationOf(request).name ?? `unknown ${request.path}`),
        ),
      ].toSorted(),
    ).toEqual([
      'GET /api/findings/component-origins/{id}/matches',
      'GET /api/findings/component-versions',
      'GET /api/findings/issues',
      'GET /api/findings/issues/_actions/count',
      'GET /api/findings/issues/_actions/count-over-time',
      'GET /api/findings/issues/{id}/detection-history',
      'GET /api/findings/issues/{id}/triage-history',
      'GET /api/findings/licenses',
      'GET /api/findings/occurrences',
      'GET /api/findings/occurrences/{id}/assist',
      'GET /api/findings/occurrences/{id}/snippet',
      'GET /api/findings/taxa/{id}/subtaxa',
      'GET /api/findings/taxonomies',
      'GET /api/findings/triage-workflow-settings/{scope}',
      'GET /api/portfolios/',
      'GET /api/portfolios/labels',
      'GET /api/portfolios/risk-scoring',
      'GET /api/portfolios/{portfolioId}/applications',
      'GET /api/portfolios/{portfolioId}/applications/{applicationId}/projects',
      'GET /api/portfolios/{portfolioId}/project-sub-resources',
      'GET /api/tests',
      'GET /rest/api/3/issue/createmeta/{projectIdOrKey}/issuetypes',
      'GET /rest/api/3/issue/createmeta/{projectIdOrKey}/issuetypes/{issueTypeId}',
      'GET /rest/api/3/issue/{issueIdOrKey}',
      'GET /rest/api/3/issue/{issueIdOrKey}/comment',
      'GET /rest/api/3/issue/{issueIdOrKey}/editmeta',
      'GET /rest/api/3/issue/{issueIdOrKey}/transitions',
      'GET /rest/api/3/mypermissions',
      'GET /rest/api/3/myself',
      'GET /rest/api/3/project/{projectIdOrKey}/statuses',
      'GET /rest/api/3/resolution/search',
      'GET /rest/api/3/user/assignable/search',
      'GET /rest/api/3/user/search',
      'POST /api/findings/issues/_actions/triage',
      'POST /rest/api/3/comment/list',
      'POST /rest/api/3/issue/bulk',
      'POST /rest/api/3/issue/bulkfetch',
      'POST /rest/api/3/issue/{issueIdOrKey}/comment',
      'POST /rest/api/3/issue/{issueIdOrKey}/transitions',
      'POST /rest/api/3/search/jql',
      'PUT /rest/api/3/issue/{issueIdOrKey}',
      'PUT /rest/api/3/issue/{issueIdOrKey}/properties/{propertyKey}',
    ]);
    expect(exchanges.flatMap(({ request }) => specOf(request).checkRequest(request))).toEqual([]);
    expect(exchanges.flatMap(({ request, reply }) => specOf(request).checkReply(request, reply))).toEqual([]);

    // The spec's list of tests nests its item schema one level too deep, so it would accept anything.
    const scans = exchanges
      .filter(({ request }) => request.path === '/api/tests')
      .flatMap(({ reply }) => reply.body._items);
    expect(scans.length).toBeGreaterThan(0);
    expect(scans.flatMap((scan) => specs[1].checkSchema('tests-v2', scan))).toEqual([]);

    const documents = exchanges
      .flatMap(({ request: { body } }) => [
        body?.body,
        body?.fields?.description,
        ...(body?.issueUpdates ?? []).flatMap(({ fields }) => [fields.description, fields.customfield_10002]),
      ])
      .filter(Boolean);
    expect(documents.length).toBeGreaterThan(5);
    expect(documents.flatMap(adfErrors)).toEqual([]);
  });

  test("hold for every request to Data Center, whose spec's answers cannot be relied on", async () => {
    const spec = loadSpec('jira-datacenter.json', '/jira/rest', mendDataCenter);
    const requests = (await exercise('datacenter'))
      .map(({ request }) => request)
      .filter(({ path }) => path.startsWith('/jira'));
    expect(
      [
        ...new Set(
          requests.map((request) =>
            spec
              .operationOf(request)
              ?.name.replace('/jira/rest/api/2', '')
              .replaceAll(/\{\w+\}/g, '*'),
          ),
        ),
      ].toSorted(),
    ).toEqual([
      'GET /comment/*/properties/*',
      'GET /issue/*',
      'GET /issue/*/comment',
      'GET /issue/*/editmeta',
      'GET /issue/*/transitions',
      'GET /issue/createmeta/*/issuetypes',
      'GET /issue/createmeta/*/issuetypes/*',
      'GET /mypermissions',
      'GET /myself',
      'GET /project/*/statuses',
      'GET /resolution',
      'GET /user/assignable/search',
      'GET /user/search',
      'POST /issue/*/comment',
      'POST /issue/*/transitions',
      'POST /issue/bulk',
      'POST /search',
      'PUT /issue/*',
      'PUT /issue/*/properties/*',
    ]);
    expect(requests.flatMap((request) => spec.checkRequest(request))).toEqual([]);
  });

  test.each([
    ['a deprecated path', { path: '/api/specialization-layer-service/issue-families/_actions/list' }, /is deprecated/],
    ['an unknown parameter', { query: new URLSearchParams('_offset=100') }, /_offset is unknown/],
    ['a page that is too large', { query: new URLSearchParams('_first=501') }, /must be <= 500/],
    ['another media type', { headers: { accept: 'text/csv' } }, /does not produce/],
  ])('refuse %s', (_, change, message) => {
    const request = {
      method: 'GET',
      path: '/api/findings/issues',
      query: new URLSearchParams(),
      headers: { accept: 'application/vnd.polaris.findings.issues-1+json' },
    };
    expect(specs[0].checkRequest(request)).toEqual([]);
    expect(specs[0].checkRequest({ ...request, ...change }).join()).toMatch(message);
  });

  test('refuse an empty text node', () => {
    expect(
      adfErrors({ type: 'doc', version: 1, content: [{ type: 'paragraph', content: [{ type: 'text', text: '' }] }] }),
    ).not.toEqual([]);
  });
});

describe.skipIf(!REFERENCE)('a real scan of WebGoat', () => {
  async function webGoat(settings) {
    const world = await createWorld(settings);
    scanSavedFindings(world.project, JSON.parse(readReference('recorded/polaris-webgoat-issues.json'))._items);
    return world;
  }

  test('gives 17 dismissals and 21 valid tickets under the example rules', async () => {
    const world = await webGoat();
    expect((await world.run()).triaged.dismiss).toBe(17);
    expect(world.tickets).toHaveLength(21);
    expect(world.tickets.flatMap(({ fields }) => adfErrors(fields.description))).toEqual([]);
    expect(await world.furtherWrites()).toEqual([]);
  });

  test.each([
    ['component', 77],
    ['type', 28],
    ['file', 57],
  ])('gives valid tickets for all its findings, grouped by %s', async (groupBy, count) => {
    const world = await webGoat({
      limits: { ticketsPerProjectPerDay: 100 },
      rules: [{ name: 'all', ticket: { groupBy } }],
    });
    await world.run();
    expect(world.tickets).toHaveLength(count);
    expect(world.tickets.flatMap(({ fields }) => adfErrors(fields.description))).toEqual([]);
  });
});
