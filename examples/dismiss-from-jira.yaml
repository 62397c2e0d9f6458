# Closing a ticket as False Positive dismisses its findings in Polaris.
polaris:
  url: https://polaris.blackduck.com
jira:
  url: https://example.atlassian.net
  project: SEC

rules:
  - name: new-and-serious
    when: { delta: [new, worsened], severity: [critical, high] }
    triage: { fixBy: { critical: 7d, high: 30d } }
    ticket: true

lifecycle:
  resolutions: { False Positive: false-positive }
