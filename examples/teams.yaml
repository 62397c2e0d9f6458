# Each team gets its tickets in its own Jira project, and release branches are watched too.
polaris:
  url: https://polaris.blackduck.com
jira:
  url: https://example.atlassian.net
  project: SEC
scope:
  branches: ['release/*']

rules:
  - name: deadlines
    triage: { fixBy: { critical: 7d, high: 30d } }

  - name: upgrade-available
    when: { tool: sca, minScore: 7, fixAvailable: true }
    ticket: { labels: [dependency] }

  - name: injection
    when: { cwe: [CWE-78, CWE-89] }
    ticket: { groupBy: file, priority: Highest }

routes:
  - when: { application: payments }
    project: PAY
    fields: { Team: Payments }

lifecycle:
  onOverdue: { labels: [overdue], priority: Highest }
