import { randomUUID } from 'node:crypto';
import { mkdtempSync, readFileSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import pLimit from 'p-limit';
import { stringify } from 'yaml';

export function scratch() {
  return mkdtempSync(join(tmpdir(), 'polaris-triage-'));
}

/** The app that cdk.json names, and the environment in which the CDK's command would run it on a policy. */
export function cdkApp(source, moreContext = {}) {
  const outdir = scratch();
  const policy = join(outdir, 'policy.yaml');
  writeFileSync(policy, stringify(source));
  const { app, context } = JSON.parse(readFileSync('cdk.json', 'utf8'));
  return {
    file: resolve(app.split(' ')[1]),
    env: { CDK_OUTDIR: outdir, CDK_CONTEXT_JSON: JSON.stringify({ ...context, ...moreContext, policy }) },
  };
}

/** The app takes its settings from `process.env`, which two runs cannot share. */
const oneAtATime = pLimit(1);

/**
 * Runs the built app on a policy, with CDK's validation and cdk-nag. The app runs in this process, because loading the
 * CDK and its validator takes ten times as long as a synthesis.
 */
export function synthesize(source, moreContext) {
  return oneAtATime(async () => {
    const { file, env } = cdkApp(source, moreContext);
    Object.assign(process.env, env);
    try {
      // Node runs a module once for each address.
      await import(`${file}?run=${randomUUID()}`);
    } finally {
      for (const name of Object.keys(env)) delete process.env[name];
    }
    const template = JSON.parse(readFileSync(join(env.CDK_OUTDIR, 'PolarisTriage.template.json'), 'utf8'));
    return { outdir: env.CDK_OUTDIR, template, ofType: resourcesOf(template) };
  });
}

export function resourcesOf(template) {
  return (type) =>
    Object.entries(template.Resources)
      .filter(([, { Type }]) => Type === type)
      .map(([id, resource]) => ({ id, resource, ...resource.Properties }));
}

const shared = new Map();

/** The stack of a plain policy, synthesized once for each context. `deploy` can run it with another policy. */
export function sharedStack(context = {}) {
  const key = JSON.stringify(context);
  if (!shared.has(key))
    shared.set(key, synthesize({ polaris: { url: 'https://polaris.example.com' }, rules: [] }, context));
  return shared.get(key);
}
