import { projectMessage } from '../lib/model/messages.ts';
import type { Upload } from '../lib/model/result.ts';
import type { Invocation } from '../lib/runtime/job.ts';
import { importUpload } from '../lib/runtime/sources.ts';
import { SarifError } from '../lib/sources/sarif/limits.ts';
import { readSarif } from '../lib/sources/sarif/read.ts';
import { type WebhookResponse, MIB, problem, type Request, success } from './http.ts';
import { uploadOptionsSchema } from './upload-options.ts';

/** Leaves room in the function's memory for the parsed file and two snapshots. */
const MAX_UNPACKED_BYTES = 64 * MIB;

/** CI sends a scan. The scan is recorded before the response, and a pass over its project follows. */
export async function sarifUploaded({ query, bytes }: Request, { runtime }: Invocation): Promise<WebhookResponse> {
  const { data: options, error } = uploadOptionsSchema.strict().safeParse(query);
  if (error) {
    const [issue] = error.issues;
    const known = Object.keys(uploadOptionsSchema.shape).join(', ');
    return problem(
      400,
      issue?.path[0] ? `The parameter "${String(issue.path[0])}" ${issue.message}.` : `The parameters are ${known}.`,
    );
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
  if (project)
    await runtime.queues.send('projects', [{ ...projectMessage(project.id, runtime.now()), pass: 'poll', project }]);
  return success(202, imported);
}
