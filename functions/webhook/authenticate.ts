import { createHash, createHmac, timingSafeEqual } from 'node:crypto';
import type { Request } from './http.ts';

/** Hashing first gives both sides one length, so that not even the secret's length shows in the time taken. */
function equalInConstantTime(given: string, expected: string): boolean {
  const hash = (text: string): Buffer => createHash('sha256').update(text).digest();
  return timingSafeEqual(hash(given), hash(expected));
}

export function hasBearer({ headers }: Request, secret: string): boolean {
  return equalInConstantTime(/^Bearer +(.+)$/i.exec(headers.authorization?.trim() ?? '')?.[1] ?? '', secret);
}

export function hasSignature({ headers, bytes }: Request, secret: string): boolean {
  const expected = `sha256=${createHmac('sha256', secret).update(bytes).digest('hex')}`;
  return equalInConstantTime(headers['x-hub-signature']?.trim().toLowerCase() ?? '', expected);
}
