/** Where Cloud and Data Center spell the same value differently. */
import * as z from 'zod';
import type { Document } from './markup/nodes.ts';
import { toWiki } from './markup/wiki.ts';
import { jsonOf } from '../util/http/exchange.ts';

export interface Dialect {
  isCloud: boolean;
}

export function richText({ isCloud }: Dialect, document: Document): Document | string {
  return isCloud ? document : toWiki(document);
}

export function userReference({ isCloud }: Dialect, user: string): object {
  return isCloud ? { accountId: user } : { name: user };
}

/** Data Center's spec has a property inside another request as JSON text. */
export function inlineProperty({ isCloud }: Dialect, { key, value }: { key: string; value: object }): object {
  return { key, value: isCloud ? value : JSON.stringify(value) };
}

/** Reads a property's value whether it was stored as JSON or as JSON text. */
export function propertyValue<T>(schema: z.ZodType<T>): z.ZodType<T> {
  return z.preprocess((value) => (typeof value === 'string' ? jsonOf(value) : value), schema);
}
