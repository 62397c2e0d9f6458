/** Safeguards that `MODEL_MUTATION=<name>` takes out of the product, to show that the model test notices. */
const MUTATIONS = {
  claim: [
    ['functions/tickets/open/create-call.ts', 'await context.ticketStore.trySave(one.identity, claim)', 'true'],
    [
      'functions/tickets/open/create-call.ts',
      'context.ticketStore.save(identity, { ...claim, claimedAt: context.now() })',
      'undefined',
    ],
  ],
  'label-look-up': [
    ['functions/lib/jira/issues.ts', 'const found = await searchByLabels(jira, labels);', 'const found = [];'],
  ],
  'partial-run': [
    [
      'functions/lib/sources/import/record.ts',
      'isComplete: !incomplete',
      'isComplete: scan.results.length > 0 || !incomplete',
    ],
  ],
  'missing-tool': [['functions/lib/sources/squore/record.ts', 'results.size === 0 &&', 'false &&']],
  'history-check': [
    ['functions/lib/sources/coverity/history.ts', /export function hasUnknownChange\(.*\{/, '$& return false;'],
  ],
  'dead-token-check': [
    ['functions/lib/jira/api.ts', /\/AUTHENTICATED_FAILED\|AUTHENTICATION_DENIED\//, '/never/'],
    ['functions/lib/jira/api.ts', 'proveSignedIn(jira: Jira): Promise<void> {', '$& return;'],
  ],
};

export function mutation(name) {
  if (!MUTATIONS[name]) throw new Error(`MODEL_MUTATION must be one of ${Object.keys(MUTATIONS).join(', ')}.`);
  return {
    // Vitest keys its cache of transformed files by the plugins' names.
    name: `mutation-${name}`,
    enforce: 'pre',
    transform: (code, id) =>
      MUTATIONS[name]
        .filter(([file]) => id.endsWith(file))
        .reduce((source, [file, from, to]) => {
          if (source.replace(from, to) === source) throw new Error(`${file} no longer holds ${from}.`);
          return source.replace(from, to);
        }, code),
  };
}
