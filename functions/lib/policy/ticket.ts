import type { Extra, Finding } from '../model/finding.ts';
import { LICENCE_TOOL } from '../model/licence.ts';
import { SetupError } from '../util/errors.ts';
import { describe, matches, type ConditionInput } from './conditions.ts';
import type { Rule, TicketSettings } from './rule.ts';
import type { JiraPolicy, Policy } from './schema.ts';

export interface TicketRequest {
  rule: string;
  reason: string;
  /** The finding on the branch where the rule matched, with the triage that the policy gives it. */
  finding: Finding;
  /** Findings of one project with the same group share a ticket. */
  group: string;
  settings: TicketSettings & { project: string; issueType: string };
}

export type TextSettings = Pick<TicketSettings, 'footer' | 'repository'>;

/** Ticket identities are built on these strings, so they must never change. */
function groupOf(groupBy: TicketSettings['groupBy'] = 'component', finding: Finding): string {
  const { id, tool, component, type, path } = finding;
  // A licence is settled by other people and in other ways than the component's vulnerabilities.
  if (groupBy === 'component' && component && tool !== LICENCE_TOOL)
    return JSON.stringify(['component', component.name, component.version ?? '']);
  if (groupBy === 'type' && type) return JSON.stringify(['type', type]);
  if (groupBy === 'file' && path) return JSON.stringify(['file', path]);
  return JSON.stringify(['finding', id]);
}

export function isAlone({ group, finding }: TicketRequest): boolean {
  return group === groupOf('finding', finding);
}

/** The rule with a name from the ledger or, if the policy no longer has that rule, a placeholder with no ticket settings. */
export function ruleNamed({ rules }: Policy, name: string): Rule {
  return rules.find((rule) => rule.name === name) ?? { name, enabled: false, when: {}, stop: false };
}

/** Each setting comes from the first layer to give it, and `jira` is the last. Undefined if none names a project. */
export function mergeSettings(jira: JiraPolicy, own: TicketSettings[]): TicketRequest['settings'] | undefined {
  const layers: TicketSettings[] = [...own, jira];
  const first = <K extends keyof TicketSettings>(key: K): TicketSettings[K] =>
    layers.find((layer) => layer[key] !== undefined)?.[key];
  const project = first('project');
  if (!project) return undefined;
  return {
    project,
    issueType: first('issueType') ?? jira.issueType,
    groupBy: first('groupBy'),
    summary: first('summary'),
    footer: first('footer'),
    repository: first('repository'),
    priority: first('priority'),
    assignee: first('assignee'),
    labels: first('labels'),
    components: first('components'),
    parent: first('parent'),
    include: first('include'),
    fields: Object.fromEntries(layers.toReversed().flatMap((layer) => Object.entries(layer.fields ?? {}))),
  };
}

/** Those of a ticket's extras that some `include` still names. An extra that the policy drops is no longer copied to Jira. */
export function stillIncluded({ jira, rules, routes }: Policy, extras: readonly Extra[] = []): Extra[] {
  const layers = [jira, ...routes, ...rules.map(({ ticket }) => ticket)];
  return extras.filter((extra) => layers.some((layer) => layer?.include?.includes(extra)));
}

function layersFor({ routes }: Policy, rules: Rule[], input: ConditionInput): TicketSettings[] {
  return [...rules.flatMap(({ ticket }) => ticket ?? []), ...routes.filter((route) => matches(route.when, input))];
}

/** The priority that some rules, the matching routes or `jira` name, or else the one for the finding's severity. */
export function priorityFor(policy: Policy, rules: Rule[], input: ConditionInput): string | undefined {
  const { jira } = policy;
  const { severity } = input.finding;
  const named = layersFor(policy, rules, input).find(({ priority }) => priority)?.priority ?? jira?.priority;
  return named ?? (severity && jira?.priorities[severity]);
}

/** The settings for the text of a ticket that is open already, as the policy has them now. */
export function textSettingsFor(policy: Policy, rules: Rule[], input: ConditionInput): TextSettings {
  const layers = [...layersFor(policy, rules, input), policy.jira];
  const first = (key: keyof TextSettings): string | undefined => layers.find((layer) => layer?.[key])?.[key];
  return { footer: first('footer'), repository: first('repository') };
}

/** The ticket that some matching rules want: their settings in order, then those of the matching routes in order. */
export function resolveTicket(policy: Policy, rules: Rule[], input: ConditionInput): TicketRequest | undefined {
  const { jira } = policy;
  const [rule] = rules;
  if (!jira || !rule) return undefined;
  const { finding } = input;
  const settings = mergeSettings(jira, layersFor(policy, rules, input));
  if (!settings)
    throw new SetupError(
      `A ticket of the former rule "${rule.name}" has no Jira project to go to. Set "jira.project".`,
    );
  return {
    rule: rule.name,
    reason: describe(rule.when),
    finding,
    group: groupOf(settings.groupBy, finding),
    settings: { ...settings, priority: priorityFor(policy, rules, input) },
  };
}
