export { PolarisTriage, type PolarisTriageProps } from './polaris-triage.ts';
