/** Where the local ledger is. */
import { existsSync, statSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { codeOf, SetupError } from '../../functions/lib/util/errors.ts';
import { unique } from '../../functions/lib/util/lists.ts';

const DEFAULT_STATE = '.polaris-triage';

export interface StateOptions {
  config: string;
  state?: string;
}

export interface State {
  dir: string;
  hasLedger: boolean;
  /** The whole paths of the folders that were looked in. */
  searched: string[];
  /** A second ledger, beside the policy, which is not used. */
  other?: string;
}

export function ledgerPath(stateDir: string): string {
  return join(stateDir, 'ledger');
}

export function notYours(stateDir: string): SetupError {
  return new SetupError(
    `The ledger in ${resolve(stateDir)} is closed to this user. Run the command as the user who owns that folder.`,
  );
}

function holdsLedger(stateDir: string): boolean {
  try {
    return statSync(ledgerPath(stateDir)).isDirectory();
  } catch (error) {
    // A folder that cannot be looked into must not pass for an empty one.
    if (codeOf(error) === 'EACCES' || codeOf(error) === 'EPERM') throw notYours(stateDir);
    if (codeOf(error) === 'ENOENT' || codeOf(error) === 'ENOTDIR') return false;
    throw error;
  }
}

/** `--state` if given. Otherwise the folder in the working directory or, if only that exists, the folder beside the policy. */
export function findState({ config, state }: StateOptions, cwd = process.cwd()): State {
  const whole = (dir: string): string => resolve(cwd, dir);
  const besidePolicy = whole(join(dirname(config), DEFAULT_STATE));
  const candidates = state === undefined ? [DEFAULT_STATE, besidePolicy] : [state];
  const used = candidates.find((one) => holdsLedger(whole(one)));
  const dir = used ?? candidates.find((one) => existsSync(whole(one))) ?? state ?? DEFAULT_STATE;
  const hasOther = state === undefined && whole(dir) !== besidePolicy && existsSync(ledgerPath(besidePolicy));
  return {
    dir,
    hasLedger: used !== undefined,
    searched: unique(candidates.map(whole)),
    other: hasOther ? besidePolicy : undefined,
  };
}
