# yaml-language-server: $schema=dist/policy.schema.json
# The policy. docs/policy.md describes every key; `polaris-triage validate` checks this file.

# While this is true, passes decide and report, and write nothing to Polaris or Jira.
# Read `polaris-triage plan` before you set it to false.
dryRun: true

timeZone: UTC # for deadlines, due dates and daily limits
grace: 7d # the least notice that a new deadline gives

polaris:
  url: https://polaris.blackduck.com # or eu.polaris..., ksa.polaris..., poc.polaris...
# Coverity on Polaris, Squore and SARIF files can stand beside it or in its place. See docs/sources.md.

jira: # leave this out if no rule opens tickets
  url: https://example.atlassian.net
  project: SEC
  issueType: Bug
  priorities: { critical: Highest, high: High, medium: Medium, low: Low }

scope: # globs; a leading ! excludes
  applications: ['*']
  projects: ['*', '!playground-*']

schedule:
  poll: 5m # projects with a new scan
  sweep: 1h # every project, for deadlines and new CVEs

limits: # a wrong rule stops here
  ticketsPerProjectPerDay: 50
  ticketsPerDay: 500
  dismissalsPerProjectPerPass: 500
  dismissalsPerDay: 5000

# Read top to bottom for each finding. Every rule that matches applies; where two set the same thing, the earlier wins.
rules:
  - name: test-code
    when: { tool: sast, path: '**/test/**' }
    triage: { dismiss: intentional, comment: Test code does not ship. }

  - name: deadlines
    triage: { fixBy: { critical: 7d, high: 30d, medium: 90d } }

  - name: new-and-serious
    when: { delta: [new, worsened], severity: [critical, high] }
    triage: { status: to-be-fixed }
    ticket: true

  - name: overdue
    when: { fixByStatus: overdue }
    ticket: true

# Routes send tickets elsewhere than `jira` says.
# routes:
#   - when: { application: payments }
#     project: PAY
#     components: [Checkout]
#     repository: https://github.com/acme/{project} # links each ticket to its line

# A weekly message on what is overdue, due soon and new. The value names a secret. See docs/digest.md.
# digest: { slack: DIGEST_SECURITY, every: monday }

# Tickets close when their findings are fixed or dismissed, and reopen when one returns. See docs/lifecycle.md.
lifecycle:
  onOverdue: { labels: [sla-breach] } # on every overdue ticket, whichever rule opened it
  # Lets anyone who can close a ticket dismiss its findings in Polaris:
  # resolutions: { False Positive: false-positive }
