/** An issue's line and its remediation are among its events, which cost a request, and so are read only for a ticket. */
import * as z from 'zod';
import { isAboutSecret, type Finding } from '../../model/finding.ts';
import type { WantedExtras } from '../../model/source.ts';
import { mapConcurrently } from '../../util/concurrent.ts';
import { asMarkdown } from '../../util/text.ts';
import { optionalReads } from '../shared/optional-reads.ts';
import { get, type Coverity, type CoverityContext } from './api.ts';
import { FINDING_KEY, RUN_ID } from './findings.ts';

/** In a group, only the most urgent findings get their line. */
const FINDINGS_WITH_LINES = 10;

/** The answer also holds source code, which is dropped here. */
const eventsSchema = z.object({
  data: z.array(
    z.object({
      'main-event-line-number': z.int().nullish(),
      events: z
        .array(z.object({ 'event-tag': z.string().nullish(), 'event-description': z.string().nullish() }))
        .nullish(),
    }),
  ),
});

interface Events {
  line: number | undefined;
  remediation: string | undefined;
}

export async function readEvents(coverity: Coverity, { properties }: Finding): Promise<Events | undefined> {
  const query = { 'finding-key': properties?.get(FINDING_KEY), 'run-id': properties?.get(RUN_ID) };
  if (Object.values(query).includes(undefined)) return undefined;
  const [first] = (await get(coverity, '/api/code-analysis/v0/events-with-source', query, eventsSchema)).data;
  const line = first?.['main-event-line-number'] ?? 0;
  const advice = first?.events?.find((event) => event['event-tag'] === 'remediation');
  return { line: line > 0 ? line : undefined, remediation: advice?.['event-description'] ?? undefined };
}

function withEvents(finding: Finding, { line, remediation }: Events): Finding {
  // The advice can quote the code, and so a secret.
  const typeRemediation = remediation && !isAboutSecret(finding) ? asMarkdown(remediation) : undefined;
  return { ...finding, line, text: { ...finding.text, typeRemediation } };
}

export async function readLines(
  context: CoverityContext,
  tickets: WantedExtras[][],
): Promise<(finding: Finding) => Finding> {
  const { coverity } = context;
  const attempt = optionalReads(context, coverity.timeout);
  const wanted = tickets.flatMap((own) => own.slice(0, FINDINGS_WITH_LINES));
  const read = await mapConcurrently(wanted, coverity.concurrency, async ({ finding }) => {
    return [finding.id, await attempt('a line and advice', () => readEvents(coverity, finding))] as const;
  });
  const byId = new Map(read);
  return (finding) => {
    const events = byId.get(finding.id);
    return events ? withEvents(finding, events) : finding;
  };
}
