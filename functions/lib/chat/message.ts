/** A chat message, and its form for Slack and for Teams. Text goes only where the service reads no markup. */
import type { RichTextBlock, RichTextElement, RichTextSection } from '@slack/types';
import type { Channel } from '../policy/digest.ts';

export interface ChatLine {
  label: string;
  url?: string;
  text: string;
}

export interface ChatMessage {
  title: string;
  sections: { heading: string; lines: ChatLine[]; more?: string }[];
  caveat?: string;
}

/** Slack has been seen to refuse blocks of some 13,000 characters in all. Teams takes 28 KB, which may be of UTF-16. */
const MAX_BYTES = { slack: 12_000, teams: 14_000 };

function forSlack({ title, sections, caveat }: ChatMessage): object {
  const section = (...elements: RichTextElement[]): RichTextSection => ({ type: 'rich_text_section', elements });
  const note = (text: string | undefined): RichTextSection[] =>
    text ? [section({ type: 'text', text, style: { italic: true } })] : [];
  const blocks = sections.map(({ heading, lines, more }): RichTextBlock['elements'] => {
    const items = lines.map(({ label, url, text }) =>
      section(url ? { type: 'link', url, text: label } : { type: 'text', text: label }, {
        type: 'text',
        text: ` ${text}`,
      }),
    );
    return [
      section({ type: 'text', text: heading, style: { bold: true } }),
      ...(items.length > 0 ? [{ type: 'rich_text_list', style: 'bullet', elements: items } as const] : []),
      ...note(more),
    ];
  });
  return {
    // The notification's text is markup, so it holds counts alone.
    text: title,
    unfurl_links: false,
    blocks: [
      { type: 'header', text: { type: 'plain_text', text: title } },
      ...[...blocks, note(caveat)]
        .filter((elements) => elements.length > 0)
        .map((elements) => ({ type: 'rich_text', elements })),
    ],
  };
}

function forTeams({ title, sections, caveat }: ChatMessage): object {
  const textBlock = (text: string | undefined, style: object): object[] =>
    text ? [{ type: 'TextBlock', text, wrap: true, ...style }] : [];
  const body = [
    ...textBlock(title, { size: 'Large', weight: 'Bolder' }),
    ...sections.flatMap(({ heading, lines, more }) => [
      ...textBlock(heading, { weight: 'Bolder', separator: true }),
      // A TextBlock is Markdown, and a TextRun is not.
      ...lines.map(({ label, url, text }) => ({
        type: 'RichTextBlock',
        spacing: 'Small',
        inlines: [
          {
            type: 'TextRun',
            text: label,
            ...(url && { color: 'Accent', selectAction: { type: 'Action.OpenUrl', url } }),
          },
          { type: 'TextRun', text: ` ${text}` },
        ],
      })),
      ...textBlock(more, { isSubtle: true }),
    ]),
    ...textBlock(caveat, { isSubtle: true }),
  ];
  const content = { type: 'AdaptiveCard', version: '1.2', fallbackText: title, msteams: { width: 'Full' }, body };
  return { type: 'message', attachments: [{ contentType: 'application/vnd.microsoft.card.adaptive', content }] };
}

/** The request's body. */
export function payloadOf(service: Channel['service'], message: ChatMessage): object {
  return { slack: forSlack, teams: forTeams }[service](message);
}

export function fitsIn(service: Channel['service'], message: ChatMessage): boolean {
  return Buffer.byteLength(JSON.stringify(payloadOf(service, message))) <= MAX_BYTES[service];
}
