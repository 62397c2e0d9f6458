import type { Reply, Request } from '../http.ts';
import type { Site } from './site.ts';

/** Gives an answer's names in the account's language. Cloud obeys `Accept-Language` only when it is forced to. */
export function translated({ isCloud, quirks: { translations } }: Site, { headers }: Request, reply: Reply): Reply {
  const isEnglish =
    isCloud && headers['x-force-accept-language'] === 'true' && headers['accept-language']?.startsWith('en');
  if (isEnglish || reply.body === undefined || Object.keys(translations).length === 0) return reply;
  const translate = (key: string, value: unknown): unknown =>
    key === 'name' && typeof value === 'string' ? (translations[value] ?? value) : value;
  return { ...reply, body: JSON.parse(JSON.stringify(reply.body, translate)) };
}

export const GERMAN = {
  'To Do': 'Zu erledigen',
  'In Progress': 'In Arbeit',
  Done: 'Fertig',
  "Won't Do": 'Wird nicht erledigt',
  Duplicate: 'Duplikat',
  'Cannot Reproduce': 'Nicht reproduzierbar',
  Bug: 'Fehler',
  Task: 'Aufgabe',
  Highest: 'Höchste',
  High: 'Hoch',
  Medium: 'Mittel',
  Low: 'Niedrig',
  Lowest: 'Niedrigste',
  Summary: 'Zusammenfassung',
  Priority: 'Priorität',
  Resolution: 'Lösung',
};
