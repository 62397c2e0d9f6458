# OWASP Top Ten findings that have not reached the branch "production" get a ticket for each file, with the code.
polaris:
  url: https://polaris.blackduck.com
jira:
  url: https://example.atlassian.net
  project: SEC
scope:
  branches: ['release/*'] # watched besides each project's default branch

rules:
  - name: owasp-not-yet-shipped
    when:
      tool: sast
      standard: OWASP Web Top Ten 2021
      filter: special:absent-in-branch==production
    triage: { fixBy: 14d }
    ticket: { groupBy: file, labels: [before-release], include: [snippet, occurrences] }
