import { isDeepStrictEqual } from 'node:util';
import * as z from 'zod';
import { shortHash } from '../util/text.ts';
import { SECOND_MS } from '../util/time.ts';
import { allChannels, digestSchema, routeDigestSchema } from './digest.ts';
import { lifecycleSchema } from './lifecycle.ts';
import { directorySchema, groupUses } from './people.ts';
import { bySeveritySection, ruleSchema, ticketSettings } from './rule.ts';
import {
  duration,
  flag,
  interval,
  oneOrMore,
  section,
  serviceUrl,
  text,
  timeZone,
  wholeNumber,
  word,
} from './values.ts';
import { glob, whenSchema } from './when.ts';

const MAX_RULES = 500;

/** The keys that the section of every service has. */
const connection = {
  url: serviceUrl,
  concurrency: wholeNumber(1, 64).default(8),
  timeout: duration.refine((ms) => ms > 0 && ms <= 60 * SECOND_MS, 'must be above 0 and at most 60s').prefault('30s'),
};

const coveritySchema = section({
  ...connection,
  /** For the projects that belong to no application. */
  application: text.default('Coverity'),
  /** How many findings of one triage call have their history read, at a request each. 500 is all of them. */
  historyChecks: wholeNumber(1, 500).default(25),
});

const squoreSchema = section({
  ...connection,
  /** Squore has no applications, so all of its projects stand under this name. */
  application: text.default('Squore'),
  /** Levels as `LEVEL`, or as `SCALE.LEVEL` for another scale than that of severity. They take precedence over the defaults. */
  severities: bySeveritySection(oneOrMore(text)).optional(),
  /** The tools that every analysis runs. When one of them reports nothing, its findings are fixed. */
  alwaysRun: oneOrMore(glob).optional(),
  /** Only word characters are allowed, since the value goes into a filter unquoted. */
  rootType: text.pipe(z.string().regex(/^\w+$/, "must be an artefact type's id")).default('APPLICATION'),
});
export type SquorePolicy = z.infer<typeof squoreSchema>;

const jiraSchema = section({
  ...connection,
  ...ticketSettings,
  /** Where requests go, when that is not `url`: a scoped Cloud token works only at api.atlassian.com. */
  apiUrl: serviceUrl.optional(),
  deployment: word(['cloud', 'datacenter']).default('cloud'),
  issueType: text.default('Bug'),
  priorities: bySeveritySection(text).prefault({ critical: 'Highest', high: 'High', medium: 'Medium', low: 'Low' }),
  /** Jira Cloud allows about 100 for each endpoint, and two instances of the function may run. */
  requestsPerSecond: wholeNumber(1, 1000).default(50),
  searchLag: duration.prefault('5m'),
  linkBack: flag.default(true),
  skipExported: flag.default(true),
});
export type JiraPolicy = z.infer<typeof jiraSchema>;

const licencesSchema = bySeveritySection(oneOrMore(text)).refine(
  (listed) => Object.keys(listed).length > 0,
  'needs a severity with its licences, as in { high: [AGPL, Reciprocal] }',
);

export const policySchema = section({
  dryRun: flag.default(true),
  timeZone: timeZone.default('UTC'),
  grace: duration.prefault('7d'),
  polaris: section({ ...connection, licenses: licencesSchema.optional() }).optional(),
  coverity: coveritySchema.optional(),
  squore: squoreSchema.optional(),
  imports: flag.optional(),
  feeds: section({ kev: serviceUrl.optional(), epss: serviceUrl.optional() }).optional(),
  jira: jiraSchema.optional(),
  directory: directorySchema.optional(),
  scope: section({
    applications: oneOrMore(glob).default(['*']),
    projects: oneOrMore(glob).default(['*']),
    branches: oneOrMore(glob, 0).default([]),
  }).prefault({}),
  schedule: section({ poll: interval.prefault('5m'), sweep: interval.prefault('1h') }).prefault({}),
  limits: section({
    ticketsPerProjectPerDay: wholeNumber(0).default(50),
    ticketsPerDay: wholeNumber(0).default(500),
    dismissalsPerProjectPerPass: wholeNumber(0).default(500),
    dismissalsPerDay: wholeNumber(0).default(5000),
  }).prefault({}),
  lifecycle: lifecycleSchema.prefault({}),
  digest: digestSchema.prefault({}),
  rules: z.array(ruleSchema).max(MAX_RULES),
  routes: z
    .array(section({ when: whenSchema.default({}), ...ticketSettings, digest: routeDigestSchema.optional() }))
    .max(MAX_RULES)
    .default([]),
})
  .refine(({ polaris, coverity, squore, imports }) => polaris ?? coverity ?? squore ?? imports, {
    path: ['polaris'],
    message: 'is missing. Add it with its "url", or another source: "coverity", "squore", or "imports: true" for SARIF',
    // Beside other mistakes too, so that all are named at once.
    when: ({ value }) => typeof value === 'object' && value !== null,
  })
  .superRefine((policy, context) => {
    if (allChannels(policy).length === 0 && !isDeepStrictEqual(policy.digest, digestSchema.parse({})))
      context.addIssue({
        code: 'custom',
        path: ['digest'],
        message: 'goes nowhere. Give it or a route "slack" or "teams"',
      });
    for (const { path } of policy.directory ? [] : groupUses(policy))
      context.addIssue({ code: 'custom', path, message: 'names a group, which needs a "directory" section' });
    const hasFallbackProject =
      policy.jira?.project ?? policy.routes.some((route) => route.project && Object.keys(route.when).length === 0);
    for (const [index, rule] of policy.rules.entries()) {
      const refuse = (key: string, message: string): void =>
        context.addIssue({ code: 'custom', path: ['rules', index, key], message });
      if (policy.rules.findIndex((other) => other.name === rule.name) < index) {
        refuse('name', `repeats "${rule.name}". The ledger knows rules by name, so give each its own`);
      }
      if (!rule.enabled || !rule.ticket) continue;
      if (!policy.jira) refuse('ticket', 'needs a "jira" section with "url" and "project"');
      else if (!rule.ticket.project && !hasFallbackProject)
        refuse('ticket', 'has no Jira project to go to. Set "jira.project"');
    }
  });

/** Durations are in milliseconds. */
export type Policy = z.infer<typeof policySchema>;

export function hashPolicy(policy: Policy): string {
  return shortHash([JSON.stringify(policy)], 16);
}
