import { requiredSecret } from '../../functions/lib/util/secrets.ts';
import { uploadToken } from '../../functions/webhook/request.ts';
import { print, printJson } from '../terminal.ts';
import { type CommonOptions, environmentSecrets, type ExitCode, projectNamesIn } from './options.ts';

export async function token({ json }: CommonOptions, [given = '']: string[]): Promise<ExitCode> {
  const names = projectNamesIn(given);
  const value = uploadToken(await requiredSecret(environmentSecrets(process.env), 'UPLOAD_SECRET'), names);
  if (json) printJson({ token: value });
  else print([value]);
  return 0;
}
