# A finding gets a ticket only in the last week before its deadline. The ticket is escalated when the deadline passes.
polaris:
  url: https://polaris.blackduck.com
jira:
  url: https://example.atlassian.net
  project: SEC

rules:
  - name: deadlines
    triage: { fixBy: { critical: 14d, high: 30d, medium: 90d } }

  - name: running-out-of-time
    when: { fixByStatus: [due-soon, overdue] }
    ticket: true

lifecycle:
  onOverdue: { labels: [overdue], priority: Highest }
