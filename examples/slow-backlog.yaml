# Old findings become tickets five a day in each project, the most severe first, and none starts out overdue.
polaris:
  url: https://polaris.blackduck.com
jira:
  url: https://example.atlassian.net
  project: SEC

grace: 60d
limits:
  ticketsPerProjectPerDay: 5
  ticketsPerDay: 40

rules:
  - name: serious
    when: { severity: [critical, high] }
    triage: { fixBy: { critical: 30d, high: 90d } }
    ticket: true
