import { MAX_COUNT } from '../../model/result.ts';
import { unique } from '../../util/lists.ts';
import { type Json, label, labels, object, objects } from './json.ts';

const ADVISORY =
  /\b(?:CVE-\d{4}-\d{4,9}|GHSA(?:-[a-z\d]{4}){3}|SNYK-[A-Z\d]{1,20}-[A-Z\d]{1,60}-\d{1,10}|(?:BDSA|GO|PYSEC|RUSTSEC|OSV|MAL|GMS|ALAS2?|ELSA|RHSA)-\d{4}[-:]\d{1,9}|(?:DSA|DLA|USN)-\d{1,6}-\d{1,2})\b/g;

/** The ids of advisories in some texts, CVEs first. */
export function advisoriesIn(texts: readonly (string | undefined)[]): string[] {
  const ids = unique(texts.flatMap((text) => text?.match(ADVISORY) ?? []));
  const cves = ids.filter((id) => id.startsWith('CVE-'));
  return unique([...cves, ...ids]).slice(0, MAX_COUNT.vulnerabilities);
}

/** The CWEs of a rule or a result. `taxa` refer to entries of any taxonomy, and `taxonomies` are the run's. */
export function cwesOf(properties: Json, taxa: readonly Json[], taxonomies: unknown): number[] {
  const related = taxa.flatMap(({ id, toolComponent }) => {
    const { name, index, guid } = object(toolComponent);
    const taxonomy =
      name ?? objects(taxonomies).find((known, at) => at === index || (guid && known.guid === guid))?.name;
    return label(taxonomy, 10)?.toUpperCase() === 'CWE' ? labels(id) : [];
  });
  const stated = [properties.cwe, properties.CWE, properties.cwes, properties.cweId].flatMap(labels);
  const texts = [...[...stated, ...related].map((id) => id.replace(/^\d/, 'CWE-$&')), ...labels(properties.tags)];
  const ids = texts.flatMap((text) => [...text.matchAll(/\bcwe[-_: ]{0,2}(\d{1,5})\b/gi)].map(([, id]) => Number(id)));
  return unique(ids.filter((id) => id > 0)).slice(0, MAX_COUNT.cwes);
}
