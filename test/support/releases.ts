import { execFileSync } from 'node:child_process';
import { cpSync, existsSync, mkdirSync, renameSync, writeFileSync } from 'node:fs';
import { resolve } from 'node:path';

/** The commits whose ledgers, messages and tickets every later version must take up. */
export const RELEASES = ['60b69e5', 'ee62eae'];

/** A release's own source, from git. It is unpacked inside the checkout, to find the installed packages. */
export async function loadRelease(commit) {
  const folder = resolve('.releases', commit);
  if (!existsSync(folder)) {
    const partial = `${folder}-${process.pid}`;
    mkdirSync(partial, { recursive: true });
    const input = execFileSync('git', ['archive', commit, 'cli', 'functions', 'sandbox', 'package.json'], {
      maxBuffer: 1e8,
    });
    execFileSync('tar', ['-x', '-C', partial], { input });
    cpSync('test/support/powertools-batch.mjs', `${partial}/node_modules/@aws-lambda-powertools/batch/index.js`);
    writeFileSync(`${partial}/node_modules/@aws-lambda-powertools/batch/package.json`, '{ "type": "module" }');
    renameSync(partial, folder);
  }
  const load = (file) => import(`${folder}/${file}`);
  const { outcomeOf, passOutcome } = await load('cli/outcome.ts');
  return {
    // The first release takes `emit` under another name.
    passOutcome: (options, pass) => passOutcome({ ...options, report: options.emit }, pass),
    outcomeOf,
    ...(await load('functions/lib/ledger/ledger.ts')),
    ...(await load('cli/demo/policy.ts')),
    ...(await load('functions/lib/policy/schema.ts')),
  };
}
