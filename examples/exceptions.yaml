# Test code is dismissed, unless it holds a password. Prototypes are left alone, unless a finding is critical.
polaris:
  url: https://polaris.blackduck.com
jira:
  url: https://example.atlassian.net
  project: SEC

rules:
  - name: prototypes
    when: { project: 'prototype-*', not: { severity: critical } }
    stop: true

  - name: test-code
    when: { tool: sast, path: '**/test/**', not: { cwe: [259, 798] } }
    triage: { dismiss: intentional, comment: Test code does not ship. }

  - name: everything-else
    when: { severity: [critical, high, medium] }
    triage: { fixBy: { critical: 7d, high: 30d, medium: 90d } }
    ticket: true
