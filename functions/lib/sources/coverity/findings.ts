/** Reads findings from Coverity as they are now, with their owners and with the triage that the ledger keeps. */

import * as z from 'zod';
import { type Finding, isAboutSecret } from '../../model/finding.ts';
import type { Project } from '../../model/project.ts';
import type { Found, WantedExtras } from '../../model/source.ts';
import { fallbackIf, isBadRequest, ServiceError } from '../../util/errors.ts';
import { groupBy, mapConcurrently, unique } from '../../util/lists.ts';
import { asMarkdown, sameText } from '../../util/text.ts';
import { optionalReads } from '../shared/optional-reads.ts';
import type { CurrentSnapshot } from '../snapshot/store.ts';
import { type Coverity, type CoverityContext, get, pageOf, readPages, readRows, toOne } from './api.ts';
import type { CoverityIssue, ProjectBranch } from './issues.ts';
import { checkComplete, DISMISSED, listIssues, locateIssues, queryFor } from './issues.ts';
import { coverityProjectId } from './projects.ts';
import { expectedList, triageOf } from './triage.ts';

const QUERY = '/api/query/v1';
/** The count of issues without an owner may come under a name of its own. */
const NOBODY = /^((un|not.?)assigned|none|null|)$/i;

const groupingsSchema = z.object({
  data: z.array(z.object({ attributes: z.object({ name: z.string().nullish(), value: z.string() }) })),
});
const countsSchema = z.object({
  data: z.array(z.object({ relationships: z.object({ 'triage-owner': toOne }).nullish() })),
  meta: z.object({ total: z.number().optional(), complete: z.boolean().nullish() }),
});

/** The site's own spelling of "group by owner". */
async function ownerGrouping(coverity: Coverity): Promise<string> {
  const { data } = await get(coverity, `${QUERY}/discovery/group-bys`, {}, groupingsSchema);
  const found = data.find(({ attributes }) => /owner/i.test(attributes.value));
  if (found) return found.attributes.value;
  const why =
    'Coverity does not count issues by owner, so it cannot be told which have one. Take "owner" out of the rules for this source.';
  throw new ServiceError(why, { status: 400 });
}

/** By finding id: the owners of a branch's open issues. */
export async function readOwners(coverity: Coverity, place: ProjectBranch): Promise<Map<string, string>> {
  const query = { ...queryFor(place, { status: 'opened' }), 'group-by': await ownerGrouping(coverity) };
  const pages = await readPages(coverity, { path: `${QUERY}/roll-up-counts`, query, schema: countsSchema });
  for (const { meta } of pages) checkComplete(meta, place);
  const ids = pages.flatMap(({ data }) =>
    data.map(({ relationships }) => relationships?.['triage-owner']?.data?.id ?? ''),
  );
  const owners = new Map<string, string>();
  for (const owner of unique(ids).filter((id) => !NOBODY.test(id)))
    for await (const { issues } of listIssues(coverity, place, { status: 'opened', owner }))
      for (const { id } of issues) owners.set(id, owner);
  return owners;
}

const userSchema = z.object({
  id: z.string(),
  attributes: z.object({ email: z.string().nullish(), enabled: z.boolean().nullish() }),
});

/** The id of the enabled user who has this address, in any case. */
export async function findUser(coverity: Coverity, address: string): Promise<string | undefined> {
  const query = { 'filter[users][email][$isubstr]': address };
  const users = await readRows(coverity, { path: '/api/auth/v2/users', query, schema: pageOf(userSchema) });
  return users.find(({ attributes: { email, enabled } }) => enabled !== false && sameText(email ?? '', address))?.id;
}

/** The properties by which a finding's events are read. */
const FINDING_KEY = 'finding-key';
const RUN_ID = 'run-id';

const LOST = 'the last recorded run of Coverity found it, and no list holds it now';

/** The address of an issue's page. It needs the revision of the run that found the issue last. */
function urlOf(
  { url }: Coverity,
  { project, branch }: ProjectBranch,
  issue: CoverityIssue,
  recorded: CurrentSnapshot | undefined,
): string {
  const branchPage = `${url}/projects/${coverityProjectId(project.id)}/branches/${encodeURIComponent(branch.id)}`;
  const runs = recorded?.series.runs?.latest.filter(({ revisionId }) => revisionId) ?? [];
  const revisionId = (runs.find(({ id }) => id === issue.runId) ?? runs.at(-1))?.revisionId;
  if (!revisionId) return branchPage;
  return `${branchPage}/revisions/${encodeURIComponent(revisionId)}/issues/${encodeURIComponent(issue.resourceId)}`;
}

function factsOf(
  coverity: Coverity,
  place: ProjectBranch,
  issue: CoverityIssue,
  recorded: CurrentSnapshot | undefined,
): Omit<Finding, 'triage'> {
  const { id, severity, type, checker, cwes, path } = issue;
  const keys = Object.entries({ 'issue-key': issue.issueKey, [FINDING_KEY]: issue.findingKey, [RUN_ID]: issue.runId });
  const recordedAt = recorded?.entries.get(id)?.firstDetectedAt;
  const reported = { id, severity, type, checker, cwes, path };
  return {
    ...place,
    ...reported,
    url: urlOf(coverity, place, issue, recorded),
    scanner: 'Coverity',
    tool: 'sast',
    location: path,
    vulnerabilities: [],
    firstDetectedAt: Math.min(issue.firstDetectedAt ?? Infinity, recordedAt ?? coverity.now()),
    excluded: false,
    exported: false,
    properties: new Map(keys.flatMap(([key, value]) => (value === undefined ? [] : [[key, value]]))),
  };
}

interface Reading {
  /**
   * By default, all that the snapshots hold. What a later run has brought is left for the pass that records that run, so
   * that it cannot pass for old.
   */
  ids?: Iterable<string>;
  withText?: boolean;
  withOwners?: boolean;
}

export async function readFindings(coverity: Coverity, project: Project, reading: Reading = {}): Promise<Found> {
  const named = reading.ids && unique(reading.ids);
  if (named?.length === 0) return { findings: new Map(), unreadable: [] };
  const store = coverity.storeOf(project.id);
  const [snapshots, keptById] = await Promise.all([
    coverity.readSnapshots(store, project),
    store.keptTriage.byKey(named),
  ]);
  const ids = named ?? snapshots.flatMap(({ entries }) => [...entries.keys()]);
  const wanted = new Map(ids.map((id) => [id, expectedList(keptById.get(id))]));

  const reads = await mapConcurrently(project.branches, coverity.concurrency, async (branch) => {
    const place = { project, branch };
    const recorded = snapshots.find(({ series }) => series.branchId === branch.id);
    const { located, lost } = await locateIssues(coverity, { place, recorded, wanted });
    // On a site that does not list owners, findings are read without them. Each attempt to set one then says why it fails.
    const owners =
      reading.withOwners && located.size > 0
        ? await readOwners(coverity, place).catch(fallbackIf(isBadRequest, undefined))
        : undefined;
    const findings = [...located].map(([id, one]): Finding => {
      // A dismissed issue may be closed, and the owners of those are not read.
      const owner = owners && !DISMISSED.includes(one.status) ? (owners.get(id) ?? null) : undefined;
      const triage = triageOf({ status: one.status, owner }, keptById.get(id) ?? [], coverity.now());
      const text = reading.withText ? one.issue.text : undefined;
      return { ...factsOf(coverity, place, one.issue, recorded), triage, text };
    });
    return { findings, lost };
  });
  const lost = new Set(reads.flatMap((read) => read.lost));
  const findings = reads.flatMap((read) => read.findings).filter(({ id }) => !lost.has(id));
  return { findings: groupBy(findings, ({ id }) => id), unreadable: [...lost].map((id) => ({ id, why: LOST })) };
}

/** An issue's line and remediation cost a request, so only so many of a ticket's most urgent findings get them. */
const FINDINGS_WITH_LINES = 10;

/** The response also holds source code, which is dropped here. */
const eventsSchema = z.object({
  data: z.array(
    z.object({
      'main-event-line-number': z.int().nullish(),
      events: z
        .array(z.object({ 'event-tag': z.string().nullish(), 'event-description': z.string().nullish() }))
        .nullish(),
    }),
  ),
});

type Events = { line?: number; remediation?: string };

export async function readEvents(coverity: Coverity, { properties }: Finding): Promise<Events | undefined> {
  const query = { 'finding-key': properties?.get(FINDING_KEY), 'run-id': properties?.get(RUN_ID) };
  if (Object.values(query).includes(undefined)) return undefined;
  const [first] = (await get(coverity, '/api/code-analysis/v0/events-with-source', query, eventsSchema)).data;
  const line = first?.['main-event-line-number'] ?? 0;
  const advice = first?.events?.find((event) => event['event-tag'] === 'remediation');
  return { line: line > 0 ? line : undefined, remediation: advice?.['event-description'] ?? undefined };
}

export async function readLines(
  context: CoverityContext,
  tickets: WantedExtras[][],
): Promise<(finding: Finding) => Finding> {
  const { coverity } = context;
  const attempt = optionalReads(context, coverity.timeout);
  const wanted = tickets.flatMap((own) => own.slice(0, FINDINGS_WITH_LINES));
  const read = await mapConcurrently(wanted, coverity.concurrency, async ({ finding }) => {
    return [finding.id, await attempt('a line and advice', () => readEvents(coverity, finding))] as const;
  });
  const byId = new Map(read);
  return (finding) => {
    const events = byId.get(finding.id);
    if (!events) return finding;
    // The advice can quote the code, and so a secret.
    const typeRemediation = events.remediation && !isAboutSecret(finding) ? asMarkdown(events.remediation) : undefined;
    return { ...finding, line: events.line, text: { ...finding.text, typeRemediation } };
  };
}
