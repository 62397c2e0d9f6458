import { importUpload } from '../../functions/lib/runtime/sources.ts';
import { readSarif } from '../../functions/lib/sources/sarif/read.ts';
import { uploadToken } from '../../functions/webhook/request.ts';
import { sarifFile, sarifLog, sarifRun } from './sarif.ts';
import { scanCall } from './webhooks.ts';
import { createWorld, MINUTE, NO_LIMITS } from './world.ts';

export const UPLOAD_SECRET = 'an-upload-secret-of-at-least-32-characters';
export const SHOP_API = { application: 'shop', project: 'api' };
export const EACH_FINDING = {
  name: 'each',
  when: { delta: 'new' },
  triage: { fixBy: '30d' },
  ticket: { groupBy: 'finding' },
};

export const scanFile = (results, run) => sarifFile(sarifLog(sarifRun(results, run)));

/** A world that takes imports. It has Polaris too only if `settings` has that section. */
export async function importWorld(settings = {}) {
  const world = await createWorld({
    imports: true,
    polaris: false,
    rules: [EACH_FINDING],
    limits: NO_LIMITS,
    ...settings,
  });
  return withImports(world);
}

export function withImports(world) {
  world.secrets.UPLOAD_SECRET = UPLOAD_SECRET;
  return Object.assign(world, {
    async record(file, to = {}) {
      world.clock.advance(MINUTE);
      const { policy, now } = world.options();
      return (await importUpload({ policy, now, ledger: world.ledger }, readSarif([file], to), { ...SHOP_API, ...to }))
        .imported;
    },
    /** Records results as a scan, and polls. */
    async imported(results, { run, ...to } = {}) {
      await world.record(scanFile(results, run), to);
      return world.run('poll');
    },
    statuses: () => world.tickets.map(({ status }) => status),
  });
}

export function sarifCall(bytes, query = SHOP_API, token = uploadToken(UPLOAD_SECRET, query)) {
  return {
    routeKey: 'POST /webhooks/sarif',
    headers: { authorization: `Bearer ${token}` },
    queryStringParameters: query,
    body: Buffer.from(bytes).toString('base64'),
    isBase64Encoded: true,
  };
}

export function scanCallWithToken(details) {
  return scanCall({ ...SHOP_API, ...details }, { authorization: `Bearer ${uploadToken(UPLOAD_SECRET, SHOP_API)}` });
}
