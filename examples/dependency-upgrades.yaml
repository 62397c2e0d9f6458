# One ticket for each vulnerable component, and only when there is a fix to take.
polaris:
  url: https://polaris.blackduck.com
jira:
  url: https://example.atlassian.net
  project: SEC

rules:
  - name: upgrade-available
    when: { tool: sca, minScore: 7, fixAvailable: true }
    triage: { fixBy: 30d }
    ticket: { groupBy: component, labels: [dependency], include: [dependencyPath] }
