import type { Runtime } from '../../functions/lib/runtime/runtime.ts';
import { optionalSecret } from '../../functions/lib/util/secrets.ts';
import { type Check, ok, warning } from './check.ts';

/** Anyone who has one project's token could try guesses at a shorter one. */
const MIN_SECRET_LENGTH = 32;

export async function* checkImports({ secrets }: Runtime): AsyncGenerator<Check> {
  const secret = await optionalSecret(secrets, 'UPLOAD_SECRET');
  if (secret === undefined)
    yield ok('"polaris-triage import" is on. The upload route and "token" need UPLOAD_SECRET, which is not set here.');
  else if (secret.length >= MIN_SECRET_LENGTH) yield ok('Imports are on, and UPLOAD_SECRET is set.');
  else
    yield warning(
      `UPLOAD_SECRET has fewer than ${MIN_SECRET_LENGTH} characters. Make one with "openssl rand -hex 32".`,
    );
}
