import type { Event } from '../../functions/lib/model/events.ts';
import { oneLine, plural } from '../../functions/lib/util/text.ts';
import { formatDuration } from '../../functions/lib/util/time.ts';
import { about } from '../outcome.ts';
import { DIGEST_PHRASES, PHRASES } from './summary.ts';
import { jsonText, styled } from './terminal.ts';

/** One line for each event that someone who watches `serve` would want to see. */
export function journalLine(event: Event): string | undefined {
  if (event.type === 'polled' && event.projects > 0) return `${event.pass} pass: ${plural(event.projects, 'project')}`;
  if (event.type === 'wanted' && event.dryRun)
    return oneLine(
      `${event.project}: would ${event.action} for ${plural(event.findings.length, 'finding')} (${event.rule})`,
    );
  if (event.type === 'triaged' && event.change !== 'link') {
    return oneLine(
      `${event.project}: ${plural(event.findings.length, 'finding')} ${PHRASES[event.change]}${event.pending ? ', pending approval' : ''} (${event.rule})`,
    );
  }
  if (event.type === 'ticket-opened') return oneLine(`${event.project}: ${event.key} opened: ${event.summary}`);
  if (event.type === 'ticket-changed') return oneLine(`${event.project}: ${event.key} ${event.detail}`);
  if (event.type === 'digest')
    return `${event.channel}: ${DIGEST_PHRASES[event.outcome]}${event.payload ? ` ${jsonText(event.payload, 0)}` : ''}`;
  if (event.type === 'deferred')
    return styled('yellow', `Trying again in ${formatDuration(event.waitMs)}: ${event.message}`);
  if (event.type === 'warning' || event.type === 'duplicate') return styled('yellow', `Warning: ${about(event)}`);
  return event.type === 'problem' || event.type === 'webhook-failed'
    ? styled('red', `Problem: ${about(event)}`)
    : undefined;
}
