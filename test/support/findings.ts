import { decide } from '../../functions/lib/policy/decide.ts';
import { policySchema } from '../../functions/lib/policy/schema.ts';

export const NOW = Date.parse('2026-03-02T09:00:00Z');

export function finding({ triage = {}, ...rest } = {}) {
  return {
    id: 'A1',
    project: { id: 'p', name: 'api', portfolioId: 'o', application: { id: 'a', name: 'shop' }, branches: [] },
    branch: { id: 'b', name: 'main' },
    url: 'https://polaris.example.com/issues/A1',
    tool: 'sast',
    severity: 'high',
    type: 'SQL Injection',
    cwes: [89],
    path: 'src/main/Orders.java',
    line: 12,
    vulnerabilities: [],
    firstDetectedAt: NOW,
    excluded: false,
    exported: false,
    ...rest,
    triage: { status: 'not-triaged', touched: [], ...triage },
  };
}

export function policyWith(rules, more = {}) {
  const named = rules.map((rule, index) => ({ name: `rule-${index + 1}`, ...rule }));
  return policySchema.parse({
    polaris: { url: 'https://p.example.com' },
    jira: { url: 'https://j.example.com', project: 'SEC' },
    rules: named,
    ...more,
  });
}

export function decision(rules, one = finding(), { policy = {}, now = NOW, ...subject } = {}) {
  return decide(
    policyWith(rules, policy),
    { perBranch: [one], isNew: false, history: [], fieldsBeingSet: [], ...subject },
    now,
  );
}
