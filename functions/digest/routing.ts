/** Which channels hear of a finding: those of the first matching route that has a digest, or else the policy's own. */
import type { Sightings } from '../lib/model/finding.ts';
import type { Project } from '../lib/model/project.ts';
import type { SourceId } from '../lib/model/source-kind.ts';
import { type ConditionInput, holds } from '../lib/policy/conditions.ts';
import { type Channel, channelKey, channelsOf } from '../lib/policy/digest.ts';
import { matchesName } from '../lib/policy/globs.ts';
import type { Policy } from '../lib/policy/schema.ts';

/** One list, since globs are compiled once for each. */
const ANY = ['*'];

function names(digest: Parameters<typeof channelsOf>[0], channel: Channel): boolean {
  return channelsOf(digest).some((named) => channelKey(named) === channelKey(channel));
}

export function hearsOf(
  channel: Channel,
  policy: Policy,
  sightings: Sightings,
  input: Omit<ConditionInput, 'finding'>,
): boolean {
  const route = policy.routes.find(
    ({ digest, when }) => digest && sightings.some((finding) => holds(when, { ...input, finding })),
  );
  return names(route?.digest ?? policy.digest, channel);
}

/** Whether a channel could hear of some finding of a source, or of one of its projects, as far as their names tell. */
export function mayHearOf(channel: Channel, policy: Policy, source: SourceId, project?: Project): boolean {
  for (const { when, digest } of policy.routes) {
    const { source: sources, application: applications = ANY, project: projects = ANY, ...others } = when;
    if (!digest || !(sources?.includes(source) ?? true)) continue;
    if (project && !(matchesName(applications, [project.application.name]) && matchesName(projects, [project.name])))
      continue;
    if (names(digest, channel)) return true;
    const takesAll = project !== undefined || (applications === ANY && projects === ANY);
    if (takesAll && Object.keys(others).length === 0) return false;
  }
  return names(policy.digest, channel);
}
