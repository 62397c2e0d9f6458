import * as z from 'zod';
import { DISMISSAL_REASONS } from '../model/change.ts';
import { EXTRAS, SEVERITIES } from '../model/finding.ts';
import { repositoryUrl } from '../model/repository.ts';
import { assigneeSchema, ownerSchema } from './people.ts';
import { duration, flag, oneOrMore, readBooleanWord, section, text, word } from './values.ts';
import { whenSchema } from './when.ts';

const SUMMARY_FIELDS = [
  'severity',
  'title',
  'type',
  'location',
  'file',
  'component',
  'vulnerability',
  'count',
  'application',
  'project',
  'branch',
  'rule',
] as const;
export type SummaryField = (typeof SUMMARY_FIELDS)[number];
export const PLACEHOLDER = /\{\{?\s*(\w+)\s*\}\}?/g;

export function bySeveritySection<T>(value: z.ZodType<T>): z.ZodType<Partial<Record<(typeof SEVERITIES)[number], T>>> {
  const lowerKeys = (input: unknown): unknown =>
    input && typeof input === 'object' && !Array.isArray(input)
      ? Object.fromEntries(Object.entries(input).map(([key, member]) => [key.toLowerCase(), member]))
      : input;
  return z.preprocess(
    lowerKeys,
    section(Object.fromEntries(SEVERITIES.map((severity) => [severity, value.optional()]))),
  );
}

const triageSchema = section({
  status: word(['to-be-fixed']).optional(),
  dismiss: word(DISMISSAL_REASONS).optional(),
  expires: duration.refine((ms) => ms > 0, 'must be longer than 0').optional(),
  owner: ownerSchema.optional(),
  fixBy: z.union([duration, bySeveritySection(duration)]).optional(),
  comment: text.pipe(z.string().max(2000)).optional(),
});
export type RuleTriage = z.infer<typeof triageSchema>;

export const label = text.pipe(
  z.string().max(255).regex(/^\S+$/, 'must not contain a space, which Jira refuses in a label'),
);

export const projectKey = text.pipe(
  z
    .string()
    .toUpperCase()
    .regex(/^[A-Z][A-Z0-9_]*$/, 'must be a Jira project key such as SEC'),
);

const template = text.superRefine((value, context) => {
  for (const [, name] of value.matchAll(PLACEHOLDER)) {
    if (!SUMMARY_FIELDS.some((field) => field === name)) {
      context.addIssue({
        code: 'custom',
        message: `has the unknown placeholder {${name}}. Use any of ${SUMMARY_FIELDS.join(', ')}`,
      });
    }
  }
});

const repository = template.refine(
  (value) => repositoryUrl(value.replace(PLACEHOLDER, 'name')) !== undefined,
  'must be the address of a repository, such as https://github.com/acme/{project}',
);

/** What a rule, a route and `jira` can each say about a ticket. */
export const ticketSettings = {
  groupBy: word(['component', 'finding', 'type', 'file']).optional(),
  summary: template.optional(),
  footer: template.pipe(z.string().max(1000)).optional(),
  repository: repository.optional(),
  project: projectKey.optional(),
  issueType: text.optional(),
  priority: text.optional(),
  assignee: assigneeSchema.optional(),
  labels: oneOrMore(label, 0).optional(),
  components: oneOrMore(text, 0).optional(),
  parent: text.optional(),
  fields: z.record(z.string(), z.json()).optional(),
  include: oneOrMore(word(EXTRAS), 0).optional(),
};
const ticketSettingsSchema = section(ticketSettings);
export type TicketSettings = z.infer<typeof ticketSettingsSchema>;

/** A section that can also be `true`, for its defaults, or `false`. */
export function switchable<T>(settings: z.ZodType<T>): z.ZodType<T | undefined> {
  return z.preprocess(
    (input) => {
      const value = readBooleanWord(input);
      if (typeof value !== 'boolean') return value;
      return value ? {} : undefined;
    },
    settings.meta({ orElse: 'boolean' }).optional(),
  );
}

export const ruleSchema = section({
  name: text.pipe(z.string().max(100)),
  enabled: flag.default(true),
  when: whenSchema.default({}),
  triage: triageSchema.optional(),
  ticket: switchable(ticketSettingsSchema).optional(),
  stop: flag.default(false),
}).superRefine((rule, context) => {
  const refuse = (path: string[], message: string): void => context.addIssue({ code: 'custom', path, message });
  const { dismiss, expires, comment, status } = rule.triage ?? {};
  if (Object.keys(rule.triage ?? {}).length === 0 && !rule.ticket && !rule.stop) {
    refuse([], 'does nothing. Give it "triage", "ticket" or "stop: true"');
  }
  if (expires !== undefined && !dismiss)
    refuse(['triage', 'expires'], 'applies to a dismissal. Add "dismiss" or remove it');
  if (!dismiss) return;
  if (Object.keys(rule.when).length === 0) refuse([], 'would dismiss every finding. Give it a condition under "when"');
  if (!comment) refuse(['triage'], 'dismisses without saying why. Add a "comment"');
  if (status) refuse(['triage', 'status'], 'contradicts "dismiss". Keep one of them');
  if (rule.ticket) refuse(['ticket'], 'would open a ticket for a dismissed finding. Keep either "ticket" or "dismiss"');
});
export type Rule = z.infer<typeof ruleSchema>;
