/** A ticket as Jira shows it. */
import { sameText } from '../util/text.ts';

export interface Status extends Named {
  name: string;
  category: 'new' | 'indeterminate' | 'done';
}

/** A change of an issue's status or resolution. */
export interface IssueChange {
  at: number;
  fields: ('status' | 'resolution')[];
  /** Cloud tells people from apps. Data Center does not. */
  by?: 'person' | 'app';
}

export interface Issue {
  id: string;
  key: string;
  identity?: string;
  coverage?: Coverage;
  summary: string;
  /** Present only when the issue was read by itself. */
  description?: unknown;
  /** Likewise, and oldest first. */
  changes?: IssueChange[];
  labels: string[];
  typeId?: string;
  priority?: Named;
  dueDate?: string;
  /** As Jira displays the name. */
  assignee?: string;
  status: Status;
  done: boolean;
  resolution?: Named & { name: string };
  createdAt?: number;
  /** Stale where a workflow reopens without clearing the resolution, and absent where it sets none. */
  resolvedAt?: number;
  /** Cloud only. */
  categoryChangedAt?: number;
}

/** When the status last changed in a way that matters, as far as the answer shows. */
export function movedAt({ categoryChangedAt, changes }: Issue): number | undefined {
  return categoryChangedAt ?? changes?.findLast(({ fields }) => fields.includes('status'))?.at;
}

/** What an issue's properties say of it: whose ticket it is, and which findings are on it. */
export interface Coverage {
  identity: string;
  projectId: string;
  rule: string;
  findings: string[];
}

/** Cloud is read in English. A policy may name things in the account's language instead, or by id. */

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
