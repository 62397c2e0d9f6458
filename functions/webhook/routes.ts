/** What each webhook does once its request is authenticated. */

import * as z from 'zod';
import { projectMessage } from '../lib/model/messages.ts';
import { type Project, projectName } from '../lib/model/project.ts';
import type { Upload } from '../lib/model/result.ts';
import { SOURCE_IDS, type SourceId, sourceIdOf, sourceKindOf, sourceTitle } from '../lib/model/source-kind.ts';
import { saveCodeOwners } from '../lib/runtime/code-owners.ts';
import { describeFailure, listFromEach } from '../lib/runtime/each-source.ts';
import type { Invocation } from '../lib/runtime/job.ts';
import type { Runtime } from '../lib/runtime/runtime.ts';
import { importUpload } from '../lib/runtime/sources.ts';
import { SarifError } from '../lib/sources/sarif/parse.ts';
import { readSarif } from '../lib/sources/sarif/read.ts';
import { isNonEmpty, isPresent, type NonEmpty, unique } from '../lib/util/lists.ts';
import { capitalize, orList, sameText } from '../lib/util/text.ts';
import { MIB, problem, readBody, type Request, success, uploadOptionsSchema, type WebhookResponse } from './request.ts';

function queuePolls({ queues, now }: Runtime, projects: Project[]): Promise<void> {
  const messages = projects.map((project) => ({
    ...projectMessage(project.id, now()),
    pass: 'poll' as const,
    project,
  }));
  return queues.send('projects', messages);
}

// CI says that a project has been scanned.

const name = z.string().trim().min(1).max(255);
/** Members that are not known have always been ignored, so a caller may have a "source" of its own. */
const source = z.unknown().optional();
const namesSchema = z.object({ application: name, project: name, source });
const projectIdSchema = z
  .string()
  .toLowerCase()
  .refine((id) => sourcesWithId(id).length > 0);
const bodySchema = z.union([z.object({ projectId: projectIdSchema, source }), namesSchema]);
const detailsSchema = uploadOptionsSchema
  .pick({ repository: true, commit: true, branch: true })
  .extend({ codeowners: z.string('must be the text of the CODEOWNERS file').optional() });
type Details = z.infer<typeof detailsSchema>;

const BAD_BODY = problem(
  400,
  `The body must be JSON: {"application": "<name>", "project": "<name>"} or {"projectId": "<id>"}. It may add "source": ${SOURCE_IDS.join(', ')}.`,
);

/** An id can fit several sources: Polaris and Coverity both call a project by a UUID. */
function sourcesWithId(id: string): SourceId[] {
  return SOURCE_IDS.filter((one) => sourceKindOf({ source: one }).projectId?.test(id));
}

/** Queues each project that the body names. `saveDetails` first stores what else CI has sent, and returns warnings. */
async function queueEach(
  { runtime, sources }: Invocation,
  body: z.infer<typeof bodySchema>,
  saveDetails: (projects: NonEmpty<Project>) => Promise<string[]> | string[],
): Promise<WebhookResponse> {
  const wanted = SOURCE_IDS.find((id) => typeof body.source === 'string' && sameText(id, body.source));
  const named = sources.all.filter(({ id }) => id === (wanted ?? id));
  if (named.length === 0) return problem(404, `The policy does not have the source "${wanted}".`);
  const { results: projects, failures } = await listFromEach(named, async (one) => {
    if (!('projectId' in body)) return [await one.findProject(body)].filter(isPresent);
    return sourcesWithId(body.projectId).includes(one.id) ? (await one.lookUpProjects([body.projectId])).projects : [];
  });
  if (!isNonEmpty(projects)) {
    const titles = orList(named.map(({ id }) => sourceTitle(id)));
    return problem(
      404,
      `There is no such project in ${titles}, or the policy's "scope" leaves it out. Spell names as they are there.`,
    );
  }

  for (const failure of failures) runtime.emit({ type: 'warning', message: describeFailure(failure) });
  const warnings = [
    ...(await saveDetails(projects)),
    ...(wanted || body.source === undefined ? [] : [`"source" was ignored. It can be ${SOURCE_IDS.join(', ')}.`]),
    // The cause stays in the log, as it can name our secrets and hosts.
    ...failures.map(
      (failure) =>
        `${capitalize(sourceTitle(failure.source))} could not be asked for this project. A scheduled pass will catch up.`,
    ),
  ];
  await queuePolls(runtime, projects);
  return success(202, {
    queued: projectName(projects[0]),
    ...(sources.all.length > 1 && { sources: projects.map(sourceIdOf) }),
    ...(warnings.length > 0 && { warnings }),
  });
}

/** With the secret that all projects share, the body only says where to look. */
export async function scanEnded(request: Request, invocation: Invocation): Promise<WebhookResponse> {
  const body = readBody(request, bodySchema);
  if (!body) return BAD_BODY;
  const members = readBody(request, z.record(z.string(), z.unknown()));
  const warnings = ['repository', 'commit', 'codeowners']
    .filter((key) => members?.[key])
    .map((key) => `"${key}" was ignored. It needs the project's own token, which "polaris-triage token" prints.`);
  return queueEach(invocation, body, () => warnings);
}

/** Returns warnings. */
async function saveRevision({ ledger, now }: Runtime, project: Project, details: Details): Promise<string[]> {
  const { repository, commit } = details;
  if (!repository && !commit) return [];
  const branch = project.branches.find((one) => details.branch === undefined || one.name === details.branch);
  if (!branch) return ['"repository" and "commit" were ignored, as that branch is not watched.'];
  const { revisions } = ledger.of(project.id);
  const known = repository ?? (await revisions.get(branch.id))?.value.repository;
  await revisions.put(branch.id, { repository: known, commit, at: now() });
  return [];
}

/** An upload names its own commit. If several other sources have the project, it is not known which scanned the commit. */
async function saveRevisions(runtime: Runtime, projects: NonEmpty<Project>, details: Details): Promise<string[]> {
  const scanned = projects.length > 1 ? projects.filter((project) => !sourceKindOf(project).isInLedger) : projects;
  const isUnclear = scanned.length > 1 && details.commit !== undefined;
  const warnings = isUnclear
    ? ['"commit" was ignored, as several sources have this project. Name one as "source".']
    : [];
  for (const project of scanned)
    warnings.push(...(await saveRevision(runtime, project, isUnclear ? { ...details, commit: undefined } : details)));
  return unique(warnings);
}

/** With the project's own token, it may also say where the code is and who owns it. The token vouches for the names alone. */
export async function scanEndedWithToken(request: Request, invocation: Invocation): Promise<WebhookResponse> {
  const names = readBody(request, namesSchema);
  if (!names) return BAD_BODY;
  const { data, error } = detailsSchema.safeParse(readBody(request, z.unknown()));
  if (error) return problem(400, `"${String(error.issues[0]?.path[0])}" ${error.issues[0]?.message}.`);
  const { runtime } = invocation;
  const { codeowners: content, branch, repository: place } = data;
  return queueEach(invocation, names, async (projects) => [
    ...(await saveRevisions(runtime, projects, data)),
    // One file serves all the projects of a name.
    ...(content === undefined ? [] : await saveCodeOwners(runtime, projects[0], { content, branch, place })),
  ]);
}

/** Leaves room in the function's memory for the parsed file and two snapshots. */
const MAX_UNPACKED_BYTES = 64 * MIB;

/** CI sends a scan. The scan is recorded before the response, and a pass over its project follows. */
export async function sarifUploaded({ query, bytes }: Request, { runtime }: Invocation): Promise<WebhookResponse> {
  const { data: options, error } = uploadOptionsSchema.strict().safeParse(query);
  if (error) {
    const [issue] = error.issues;
    const known = Object.keys(uploadOptionsSchema.shape).join(', ');
    if (!issue?.path[0]) return problem(400, `The parameters are ${known}.`);
    return problem(400, `The parameter "${String(issue.path[0])}" ${issue.message}.`);
  }
  let upload: Upload;
  try {
    upload = readSarif([{ name: 'The body', bytes }], { ...options, maxBytes: MAX_UNPACKED_BYTES });
  } catch (cause) {
    if (!(cause instanceof SarifError)) throw cause;
    return problem(cause.isTooLarge ? 413 : 400, cause.message);
  }
  const { imported, project } = await importUpload(runtime, upload, options);
  for (const message of imported.warnings) runtime.emit({ type: 'warning', project: imported.project, message });
  if (project) await queuePolls(runtime, [project]);
  return success(202, imported);
}

// Jira says that an issue has changed.

/** Anything that is missing or odd makes the event one that is not ours, not an error. */
const eventSchema = z.object({
  webhookEvent: z.string().optional().catch(undefined),
  issue_event_type_name: z.string().optional().catch(undefined),
  issue: z
    .object({ id: z.union([z.string(), z.number().transform(String)]).pipe(z.string().regex(/^\d{1,20}$/)) })
    .optional()
    .catch(undefined),
  changelog: z
    .object({ items: z.array(z.object({ field: z.string() })) })
    .optional()
    .catch(undefined),
});

const FIELDS_THAT_MATTER = new Set(['status', 'resolution', 'key', 'project', 'security']);

function matters({ webhookEvent, issue_event_type_name: kind = '', changelog }: z.infer<typeof eventSchema>): boolean {
  if (webhookEvent !== 'jira:issue_updated') return webhookEvent === 'jira:issue_deleted';
  return (
    changelog?.items.some(({ field }) => FIELDS_THAT_MATTER.has(field.toLowerCase())) ?? !/comment|worklog/.test(kind)
  );
}

/** Deliveries are unordered and repeated, so the issue is read again. Only a deletion is taken from the event itself. */
export async function issueChanged(
  request: Request,
  { runtime: { ledger, queues, now } }: Invocation,
): Promise<WebhookResponse> {
  const event = readBody(request, eventSchema);
  if (!event) return problem(400, 'The body must be a JSON object, as Jira sends it.');
  const issueId = matters(event) ? event.issue?.id : undefined;
  const projectId = issueId && (await ledger.issues.get(issueId))?.value.projectId;
  if (!issueId || !projectId) return success(200, { queued: false });
  if (event.webhookEvent === 'jira:issue_deleted') await ledger.of(projectId).deletions.put(issueId, { at: now() });
  await queues.send('tickets', [{ ...projectMessage(projectId, now()), issueId }]);
  return success(200, { queued: true });
}
