# Each team gets its tickets in its own Jira project and a digest of its own, and release branches are watched too.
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
    ticket: { labels: [dependency], include: [dependencyPath] }

  - name: injection
    when: { cwe: [CWE-78, CWE-89] }
    ticket: { groupBy: file, priority: Highest, include: [snippet, occurrences] }

  - name: owasp-not-yet-shipped
    when: { standard: OWASP Web Top Ten 2021, filter: special:absent-in-branch==production }
    ticket: { labels: [before-release] }

routes:
  - when: { application: payments }
    project: PAY
    fields: { Team: 36885b3c-1bf0-4f85-a357-c5b858c31de4 } # Jira's own Team field takes the team's id
    digest: { teams: DIGEST_PAYMENTS }

digest: { slack: DIGEST_SECURITY, every: [monday, thursday] }

lifecycle:
  onOverdue: { labels: [overdue], priority: Highest }
