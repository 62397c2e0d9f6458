/** Safeguards that `MODEL_MUTATION=<name>` takes out of the product, to show that the tests notice. */
import { registerHooks } from 'node:module';

/** Each edit is a file, the code to replace in that file, and the replacement. */
export const MUTATIONS = {
  claim: [
    ['functions/tickets/open/claims.ts', 'await context.trySave(one.identity, claim)', 'true'],
    ['functions/tickets/open/claims.ts', 'context.save(identity, { ...claim, claimedAt: context.now() })', 'undefined'],
  ],
  'label-look-up': [
    ['functions/lib/jira/issues.ts', 'const found = await searchByLabels(jira, labels);', 'const found = [];'],
  ],
  'partial-run': [
    [
      'functions/lib/sources/import/source.ts',
      'isComplete: !incomplete',
      'isComplete: scan.results.length > 0 || !incomplete',
    ],
  ],
  'missing-tool': [['functions/lib/sources/squore/source.ts', 'results.size === 0 &&', 'false &&']],
  'history-check': [
    ['functions/lib/sources/coverity/history.ts', /export function hasUnknownChange\(.*\{/, '$& return false;'],
  ],
  'dead-token-check': [
    ['functions/lib/jira/api.ts', /\/AUTHENTICATED_FAILED\|AUTHENTICATION_DENIED\//, '/never/'],
    ['functions/lib/jira/api.ts', 'proveSignedIn(jira: Jira): Promise<void> {', '$& return;'],
  ],
};

/** Returns a function from a module's path and code to the code without the safeguard. */
export function mutator(name) {
  if (!MUTATIONS[name]) throw new Error(`MODEL_MUTATION must be one of ${Object.keys(MUTATIONS).join(', ')}.`);
  return (path, code) =>
    MUTATIONS[name]
      .filter(([file]) => path.endsWith(file))
      .reduce((source, [file, from, to]) => {
        if (source.replace(from, to) === source) throw new Error(`${file} no longer holds ${from}.`);
        return source.replace(from, to);
      }, code);
}

/** For the modules that Node.js loads from now on. */
export function removeSafeguard(name) {
  const mutate = mutator(name);
  registerHooks({
    load(url, context, nextLoad) {
      const loaded = nextLoad(url, context);
      return url.endsWith('.ts') ? { ...loaded, source: mutate(url, Buffer.from(loaded.source).toString()) } : loaded;
    },
  });
}

/** The same as a plugin of Vitest, which keys its cache of transformed files by the plugins' names. */
export function mutation(name) {
  const mutate = mutator(name);
  return { name: `mutation-${name}`, enforce: 'pre', transform: (code, path) => mutate(path, code) };
}
