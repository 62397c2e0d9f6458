/** Projects and findings as the API gives them. */
import type { Project, Quirks, Version } from './site.ts';

function timeAs(format: Quirks['analysisTime'], at: number): string | number | undefined {
  const iso = new Date(at).toISOString();
  return { iso, epoch: at, display: iso.slice(0, 19).replace('T', ' at '), absent: undefined }[format];
}

export function projectWire(quirks: Quirks, { id, name, branches, last }: Project): object {
  return {
    id,
    name,
    analysisTime: last && timeAs(quirks.analysisTime, last.at),
    status: last && { id: last.status, name: last.status.toLowerCase() },
    branches: branches.map((branch) => ({ id: branch.id, name: branch.name, versionId: branch.version?.id })),
  };
}

function statusAs(spelling: Quirks['statuses'], id: string): string | object {
  if (id === 'OPEN' || spelling === 'prefixed') return id;
  return spelling === 'object' ? { id, name: id.toLowerCase() } : id.replace(/^RELAXED_(?=FALSE|DEROG|LEGACY)/, '');
}

function category(quirks: Quirks, scale: string, level: string): object {
  const id = quirks.levelIds === 'bare' ? level : `SCALE_${scale.toUpperCase()}.${level}`;
  return { level: { id, name: level.toLowerCase() }, scale: { name: scale } };
}

export function findingWire(
  quirks: Quirks,
  finding: Version['findings'][number],
  status: string,
  hasFields: boolean,
): object {
  const { id, tool, rule, level, line, artefact } = finding;
  const categories = [
    category(quirks, 'Remediation Cost', 'HIGH'),
    ...(level ? [category(quirks, 'Severity', level)] : []),
  ];
  const location = quirks.location === 'english' ? `Line: ${line}` : `Ligne\u00A0: ${line.toLocaleString('fr')}`;
  return {
    id,
    tool,
    definition: {
      id: rule,
      name: `Rule ${rule}`,
      description: `The code must keep to ${rule}.`,
      categories: hasFields || quirks.categories === 'always' ? categories : undefined,
    },
    status: statusAs(quirks.statuses, status),
    locations: [{ id, location, artefact }],
    readOnly: false,
    suspicious: false,
  };
}
