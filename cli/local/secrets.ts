import type { Secrets } from '../../functions/lib/util/secrets.ts';

export function environmentSecrets(variables: Record<string, string | undefined>): Secrets {
  return {
    read: (name) => Promise.resolve(variables[name]),
    forget() {},
    howToSet: (name) =>
      name === 'JIRA_API_TOKEN'
        ? 'Export a valid token as JIRA_API_TOKEN and, for Jira Cloud, the address of its account as JIRA_EMAIL.'
        : `Export a valid value as the environment variable ${name}.`,
  };
}
