import { hashOf, uuidOf } from './issues.ts';
import type { Branch, Sighting } from './project.ts';
import type { CoveritySite } from './site.ts';

interface Resource {
  type: string;
  id: string;
  attributes: object;
}

const referenceTo = ({ type, id }: Resource): object => ({ type, id });

export function findingKeyOf(issueKey: string): string {
  return hashOf(`finding ${issueKey}`).slice(0, 32);
}

/** An issue and the resources that come with it. It has neither a line nor a triage status. */
export function issueOnWire(
  { quirks }: CoveritySite,
  branch: Branch,
  { issue, run, transitions }: Sighting,
  includes: string[],
): { data: object; included: Resource[] } {
  const path = {
    type: 'path',
    id: hashOf(issue.path),
    attributes: { path: issue.path.split('/'), 'path-type': 'directory' },
  };
  const texts = {
    name: issue.type,
    'issue-type': issue.checker.toLowerCase(),
    description: `The code allows ${issue.type}.`,
    'local-effect': 'An attacker can make use of it.',
  };
  const type = { type: 'issue-type', id: uuidOf(issue.type), attributes: texts };
  const severityName = issue.severity.replace(/^./, (first) => first.toUpperCase());
  const severityId = quirks.severityIdsAreNames ? issue.severity : uuidOf(issue.severity);
  const severity = { type: 'taxon', id: severityId, attributes: { name: severityName, description: severityName } };
  const taxa = [String(issue.cwe), 'a03-2021'].map((id) => ({
    type: 'taxon',
    id,
    attributes: { name: id, description: id },
  }));
  const changes = transitions.map((transition, index) => ({
    type: 'transition',
    id: `${issue.key} ${index}`,
    attributes: {
      'transition-type': transition.type,
      'transition-date': new Date(transition.at).toISOString(),
      'branch-id': branch.id,
      'run-id': transition.run.id,
      cause: 'SUT_CHANGE',
    },
  }));
  const [hasSeverity, hasTaxa] = [includes.includes('severity'), includes.includes('related-taxa')];
  const relationships = {
    path: { data: referenceTo(path) },
    'issue-type': { data: referenceTo(type) },
    tool: { data: { type: 'tool', id: uuidOf(run.analyser) } },
    'tool-domain-service': { data: { type: 'tool-domain-service', id: uuidOf('domain') } },
    'latest-observed-on-run': { data: { type: 'run', id: run.id } },
    transitions: { data: changes.map(referenceTo) },
    ...(hasSeverity && { severity: { data: referenceTo(severity) } }),
    ...(hasTaxa && { 'related-taxa': { data: taxa.map(referenceTo) } }),
  };
  const attributes = { 'issue-key': issue.key, 'finding-key': findingKeyOf(issue.key), 'sub-tool': issue.checker };
  return {
    data: { type: 'issue', id: uuidOf(issue.key), attributes, relationships },
    included: [path, type, ...changes, ...(hasSeverity ? [severity] : []), ...(hasTaxa ? taxa : [])],
  };
}
