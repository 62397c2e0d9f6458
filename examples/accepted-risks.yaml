# One vulnerability in one project is accepted for 90 days. After that it is treated like any other.
polaris:
  url: https://polaris.blackduck.com
jira:
  url: https://example.atlassian.net
  project: SEC

rules:
  - name: accepted-quill-aliases
    when: { project: checkout-api, vulnerability: CVE-2099-10002 }
    triage:
      dismiss: intentional
      comment: Accepted in RISK-42. The service parses only its own configuration.
      expires: 90d

  - name: serious
    when: { severity: [critical, high] }
    triage: { fixBy: { critical: 7d, high: 30d } }
    ticket: true
