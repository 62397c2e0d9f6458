/** Our ids for Coverity's projects and issues. Ticket labels and the ledger are built on them, so they must never change. */
import { shortHash } from '../../util/text.ts';

const PROJECT_PREFIX = 'coverity-';
/** The marks on a ticket have room for ids of at most 36 characters, and an issue key can have 64. */
const ID_LENGTH = 32;

export function ourProjectId(coverityId: string): string {
  return PROJECT_PREFIX + coverityId;
}

/** It also takes Coverity's own id, which is all that a CI job knows. */
export function coverityProjectId(id: string): string {
  return id.startsWith(PROJECT_PREFIX) ? id.slice(PROJECT_PREFIX.length) : id;
}

export function findingIdOf(issueKey: string): string {
  const isHash = /^[\da-f]+$/i.test(issueKey) && issueKey.length >= ID_LENGTH;
  return (isHash ? issueKey.slice(0, ID_LENGTH) : shortHash([issueKey], ID_LENGTH)).toUpperCase();
}
