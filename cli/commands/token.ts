import { requiredSecret } from '../../functions/lib/util/secrets.ts';
import { uploadToken } from '../../functions/webhook/request.ts';
import { printResult } from '../terminal.ts';
import { type CommonOptions, environmentSecrets, type ExitCode, projectNamesIn } from './options.ts';

export async function token(options: CommonOptions, [given = '']: string[]): Promise<ExitCode> {
  const names = projectNamesIn(given);
  const value = uploadToken(await requiredSecret(environmentSecrets(process.env), 'UPLOAD_SECRET'), names);
  printResult(options, { token: value }, [value]);
  return 0;
}
