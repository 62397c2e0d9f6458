# Applications that face the internet get shorter deadlines than the rest.
polaris:
  url: https://polaris.blackduck.com

rules:
  - name: tier-1-deadlines
    when: { application: [payments, 'storefront*'] }
    triage: { fixBy: { critical: 3d, high: 14d, medium: 60d } }

  - name: standard-deadlines
    triage: { fixBy: { critical: 14d, high: 60d, medium: 120d, low: 365d } }
