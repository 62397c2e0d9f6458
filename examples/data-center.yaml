# Jira Data Center, with a workflow that needs a status and a resolution to close.
polaris:
  url: https://polaris.blackduck.com
jira:
  url: https://jira.example.com/jira
  deployment: datacenter
  project: SEC
  issueType: Task

rules:
  - name: new-and-serious
    when: { delta: new, severity: [critical, high] }
    triage: { status: to-be-fixed, fixBy: 30d }
    ticket: true

lifecycle:
  close:
    status: Done
    via: [In Progress]
    resolution: { fixed: Done, falsePositive: Cannot Reproduce, dismissed: Won't Do }
