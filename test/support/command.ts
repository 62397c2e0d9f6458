import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { onTestFinished } from 'vitest';
import { stringify } from 'yaml';
import { scratch } from './synthesize.ts';
import { createWorld, START } from './world.ts';

const CLI = resolve('dist/cli.js');
/** Saves each start from compiling the bundle again. */
const NODE_COMPILE_CACHE = resolve('node_modules/.cache/command');
/** A command that lives for a second gains nothing from V8's optimizing compilers, which take a quarter of its time. */
const SHORT_LIVED = ['--max-opt=1', '--liftoff-only', '--min-semi-space-size=32', '--single-threaded-gc'];

/** Starts the built command with no other environment than `env`. */
export function start(args, { cwd = scratch(), env = {}, node = process.execPath } = {}) {
  const flags = node === process.execPath ? SHORT_LIVED : [];
  const child = spawn(node, [...flags, CLI, ...args], { cwd, env: { NODE_COMPILE_CACHE, ...env } });
  const running = { child, stdout: '', stderr: '' };
  for (const stream of ['stdout', 'stderr']) child[stream].on('data', (data) => (running[stream] += data));
  onTestFinished(() => void child.kill('SIGKILL'));
  return Object.assign(running, {
    ended: once(child, 'close').then(([code]) => ({ code, stdout: running.stdout, stderr: running.stderr })),
  });
}

/** A world on the real clock, with a directory that holds its policy. */
export async function createDesktop(settings) {
  const world = await createWorld(settings);
  world.clock.advance(Date.now() - START);
  const cwd = scratch();
  const launch = (args, env = world.secrets, node) => {
    writeFileSync(join(cwd, 'polaris-triage.yaml'), stringify(world.source));
    for (const { log } of world.servers) log.length = 0;
    return start(args, { cwd, env, node });
  };
  return Object.assign(world, { cwd, launch, command: (...args) => launch(...args).ended });
}
