# No Jira: dismiss findings in third-party code, and give the others, from low to critical, a deadline.
polaris:
  url: https://eu.polaris.blackduck.com
timeZone: Europe/Berlin

rules:
  - name: vendored-code
    when: { tool: sast, path: ['**/vendor/**', '**/*.min.js'], not: { severity: critical } }
    triage: { dismiss: intentional, comment: Third-party code is covered by SCA., expires: 180d }

  - name: deadlines
    triage: { fixBy: { critical: 7d, high: 30d, medium: 90d, low: 180d } }
