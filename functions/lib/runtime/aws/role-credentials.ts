/**
 * Stands in for the SDK's chain of credential providers in the bundles. Lambda hands a function its role's
 * credentials in the environment, and the other providers (profiles, SSO, instance metadata) weigh 90 kB.
 */
export { fromEnv as defaultProvider } from '@aws-sdk/credential-provider-env';
