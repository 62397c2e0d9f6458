/** Cloud is read in English. A policy may name things in the account's language instead, or by id. */
import { sameText } from '../util/text.ts';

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
