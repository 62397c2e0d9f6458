# Each team gets its tickets in its own Jira project, and a digest of its own.
polaris:
  url: https://polaris.blackduck.com
jira:
  url: https://example.atlassian.net
  project: SEC # for findings that no route claims

rules:
  - name: deadlines
    triage: { fixBy: { critical: 7d, high: 30d } }

  - name: new-and-serious
    when: { delta: [new, worsened], severity: [critical, high] }
    ticket: true

routes:
  - when: { application: payments }
    project: PAY
    components: [Backend]
    digest: { teams: DIGEST_PAYMENTS }

  - when: { application: storefront }
    project: WEB
    issueType: Task
    digest: { slack: DIGEST_STOREFRONT }

digest: { slack: DIGEST_SECURITY, every: [monday, thursday] }
