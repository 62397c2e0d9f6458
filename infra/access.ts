import type { CollectionName } from '../functions/lib/ledger/ledger.ts';
import type { QueueName } from '../functions/lib/model/messages.ts';
import { looksUpAssignees, ownerAddresses } from '../functions/lib/policy/people.ts';
import { feedsOf, projectQuestions } from '../functions/lib/policy/questions.ts';
import type { Policy } from '../functions/lib/policy/schema.ts';
import { hasSource } from '../functions/lib/policy/scope.ts';
import { FUNCTION_NAMES, type FunctionName, type SecretGroup } from '../functions/lib/runtime/aws/topology.ts';
import { usesCodeOwners } from '../functions/lib/runtime/code-owners.ts';

export interface Access {
  reads: CollectionName[];
  writes: CollectionName[];
  sendsTo: QueueName[];
  secrets: SecretGroup[];
}

/** All that each function may touch, besides its log group. It may read what it writes. A worker sends to its own queue to renew a message. */
const ACCESS: Record<FunctionName, Access> = {
  poll: {
    reads: ['projects'],
    writes: ['poll', 'passes', 'failedPasses', 'scansSeen', 'learned'],
    sendsTo: ['projects', 'tickets'],
    secrets: [],
  },
  webhook: {
    reads: ['issues'],
    writes: ['deletions', 'revisions'],
    sendsTo: ['projects', 'tickets'],
    secrets: ['webhooks'],
  },
  evaluate: {
    reads: ['history', 'tickets', 'triageRequests', 'attempts', 'adopted', 'passes', 'lastSyncs'],
    writes: [
      // Only to correct a release that is dated in the future, which would free every hold until then.
      'releases',
      'projects',
      'progress',
      'holds',
      'work',
      'absences',
      'lastSeen',
      'severities',
      'visits',
      'slowReads',
      'bookmarks',
      'learned',
      'lastErrors',
    ],
    sendsTo: ['projects', 'triage', 'tickets'],
    secrets: [],
  },
  triage: {
    reads: ['projects', 'releases', 'tickets'],
    writes: ['work', 'triageRequests', 'attempts', 'history', 'holds', 'dismissalBudgets', 'learned', 'lastErrors'],
    sendsTo: ['triage'],
    secrets: [],
  },
  tickets: {
    reads: ['projects', 'history', 'progress', 'absences', 'deletions', 'releases', 'revisions'],
    writes: [
      'work',
      'triageRequests',
      'tickets',
      'issues',
      'adopted',
      'ticketBudgets',
      'demand',
      'lastSyncs',
      'jiraSearches',
      'learned',
      'lastErrors',
    ],
    sendsTo: ['triage', 'tickets'],
    secrets: ['jira'],
  },
  digest: { reads: ['tickets', 'progress'], writes: ['digests', 'learned'], sendsTo: [], secrets: ['digest'] },
  directory: { reads: [], writes: ['groups'], sendsTo: [], secrets: ['directory'] },
};

/** The sources that are services, each with a token. */
export const HOSTED_SOURCES = ['polaris', 'coverity', 'squore'] as const;
type HostedSource = (typeof HOSTED_SOURCES)[number];

const ALL_BUT_DIRECTORY = FUNCTION_NAMES.filter((name) => name !== 'directory');

/** The functions that call each source. For the others, what Squore has reported is in the ledger. */
const CALLERS: Record<HostedSource, FunctionName[]> = {
  polaris: ALL_BUT_DIRECTORY,
  coverity: ALL_BUT_DIRECTORY,
  squore: ['poll', 'webhook', 'evaluate', 'digest'],
};

export function callsSource(name: FunctionName, source: HostedSource, policy: Policy): boolean {
  return hasSource(policy, source) && CALLERS[source].includes(name);
}

/** What a feature adds to the access of each function, if the policy uses it. */
interface Feature {
  isUsed(policy: Policy): boolean;
  access: Partial<Record<FunctionName, Partial<Access>>>;
}

const SNAPSHOTS: CollectionName[] = ['series', 'snapshots', 'scanChanges'];
const READS_SNAPSHOTS: CollectionName[] = [...SNAPSHOTS, 'keptTriage'];
const IMPORTS: CollectionName[] = ['importedProjects', 'importedScans', ...SNAPSHOTS];
const READS_IMPORTS: CollectionName[] = [...IMPORTS, 'keptTriage'];
const CODE_OWNERS: CollectionName[] = ['codeOwners', 'codeOwnerFiles'];
const ANSWERS: CollectionName[] = ['portfolioAnswers'];
const FEEDS: CollectionName[] = ['feeds', 'feedParts'];

/** For what the functions that ask the policy need to read. */
function decidersRead(reads: CollectionName[]): Feature['access'] {
  return { evaluate: { reads }, tickets: { reads }, digest: { reads } };
}

const FEATURES: Feature[] = [
  {
    isUsed: ({ imports }) => Boolean(imports),
    access: {
      ...decidersRead(READS_IMPORTS),
      webhook: { writes: IMPORTS },
      poll: { reads: READS_IMPORTS },
      triage: { reads: READS_IMPORTS, writes: ['keptTriage'] },
    },
  },
  {
    isUsed: ({ polaris, coverity, squore }) => Boolean(polaris?.licenses ?? coverity ?? squore),
    access: {
      ...decidersRead(READS_SNAPSHOTS),
      evaluate: { reads: READS_SNAPSHOTS, writes: SNAPSHOTS },
      triage: { reads: READS_SNAPSHOTS, writes: ['keptTriage'] },
    },
  },
  { isUsed: ({ squore }) => Boolean(squore), access: { evaluate: { writes: ['squoreReads'] } } },
  {
    isUsed: (policy) => Boolean(policy.polaris) && projectQuestions(policy).length > 0,
    access: { ...decidersRead(ANSWERS), poll: { writes: ANSWERS }, evaluate: { writes: ANSWERS } },
  },
  { isUsed: usesCodeOwners, access: { ...decidersRead(CODE_OWNERS), webhook: { writes: CODE_OWNERS } } },
  { isUsed: (policy) => feedsOf(policy).length > 0, access: { ...decidersRead(FEEDS), poll: { writes: FEEDS } } },
  { isUsed: (policy) => ownerAddresses(policy).length > 0, access: { evaluate: { writes: ['owners'] } } },
  { isUsed: looksUpAssignees, access: { tickets: { reads: ['groups'], writes: ['assignees'] } } },
];

export function accessOf(name: FunctionName, policy: Policy): Access {
  const parts = [ACCESS[name], ...FEATURES.map((feature) => (feature.isUsed(policy) ? feature.access[name] : {}))];
  const tokens = HOSTED_SOURCES.filter((source) => callsSource(name, source, policy));
  return {
    reads: parts.flatMap((part) => part?.reads ?? []),
    writes: parts.flatMap((part) => part?.writes ?? []),
    sendsTo: parts.flatMap((part) => part?.sendsTo ?? []),
    secrets: [...tokens, ...parts.flatMap((part) => part?.secrets ?? [])],
  };
}
