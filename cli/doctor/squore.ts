import { type Project, projectName } from '../../functions/lib/model/project.ts';
import { inScope } from '../../functions/lib/policy/scope.ts';
import type { Invocation } from '../../functions/lib/runtime/job.ts';
import { squoreSettings } from '../../functions/lib/runtime/sources.ts';
import { isRelaxed, readAnalysis } from '../../functions/lib/sources/squore/findings.ts';
import { projectOf, type ProjectRow, readProjectRows } from '../../functions/lib/sources/squore/projects.ts';
import { resultsOf } from '../../functions/lib/sources/squore/results.ts';
import type { SquoreSettings } from '../../functions/lib/sources/squore/source.ts';
import { plural } from '../../functions/lib/util/text.ts';
import { type Check, collect, emptyScope, failed, namesOf, ok, warning } from './check.ts';

/** Each project takes as many requests as a pass does after an analysis. */
const MAX_PROJECTS_READ = 3;

async function* checkProject(
  { get, policy }: SquoreSettings,
  row: ProjectRow,
  project: Project,
): AsyncGenerator<Check> {
  const analysis = await readAnalysis(get, row, policy.rootType);
  if (!analysis) {
    yield warning('Squore has no finished analysis of it, so reading its findings was not tried.');
    return;
  }
  const { branch, rows } = analysis;
  const { byTool, warnings } = resultsOf(rows, policy.severities);
  const tools = byTool.size > 0 ? `, from ${[...byTool.keys()].join(', ')}` : '';
  const relaxed = rows.filter(isRelaxed).length;
  yield ok(
    `Squore lists ${plural(rows.length, 'finding')} on the branch "${branch.name}"${tools}, ${relaxed} of them relaxed.`,
  );
  yield* warnings.map(warning);
  if (!project.branches.some(({ id }) => id === branch.id))
    yield failed(`Squore gives only the branch "${branch.name}", which is not watched. List it in "scope.branches".`);
  if (!row.analysisTime)
    yield warning(
      'Squore gives no "analysisTime", so a poll may miss an analysis that overwrites a draft. Have CI call the scan webhook.',
    );
}

export async function* checkSquore({ runtime }: Invocation): AsyncGenerator<Check> {
  const settings = squoreSettings(runtime);
  const { get, policy, scope } = settings;
  yield warning(
    'Squore is experimental: little of its API is public. Compare "polaris-triage plan" with what Squore shows.',
  );
  const rows = new Map((await readProjectRows(get)).map((row) => [projectOf(row, policy.application, scope), row]));
  yield ok(`Squore at ${policy.url} accepts SQUORE_API_TOKEN.`);
  const chosen = [...rows].filter(([project]) => inScope({ scope }, project));
  if (chosen.length === 0) throw emptyScope('squore', [...rows.keys()]);
  const names = namesOf(chosen.map(([project]) => project));
  yield ok(`The scope matches ${plural(chosen.length, 'project')} in Squore: ${names}.`);
  for (const [project, row] of chosen.slice(0, MAX_PROJECTS_READ))
    for (const { level, text } of await collect(checkProject(settings, row, project)))
      yield { level, text: `${projectName(project)}: ${text}` };
}
