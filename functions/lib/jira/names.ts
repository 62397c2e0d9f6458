/** Cloud is read in English. A policy may name things in the account's language instead, or by id. */
import { sameText } from '../text.ts';
import type { Jira } from './api.ts';

export interface Named {
  id?: string;
  name?: string;
  /** Its name in the account's language, if that has been asked for. */
  ownName?: string;
}

export function isNamed({ id, name, ownName }: Named, wanted: string): boolean {
  return id === wanted || [name, ownName].some((known) => known !== undefined && sameText(known, wanted));
}

export function withOwnNames<T extends Named>(english: T[], own: readonly Named[] | undefined): T[] {
  return english.map((one) => ({ ...one, ownName: own?.find(({ id }) => id !== undefined && id === one.id)?.name }));
}

/** The same connection in the account's language. Data Center answers in that anyway, and has none. */
export function inOwnLanguage(jira: Jira): Jira | undefined {
  return jira.httpInOwnLanguage && { ...jira, http: jira.httpInOwnLanguage, httpInOwnLanguage: undefined };
}
