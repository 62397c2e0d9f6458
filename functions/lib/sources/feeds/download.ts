/** Fetches a feed whole: asking by CVE would tell a third party which ones the portfolio has. */
import { exchange } from '../../util/http/exchange.ts';
import { timeLimit } from '../../util/http/time-limit.ts';
import type { Feed, FeedEntries } from '../../model/risk.ts';
import { isSecure } from '../../policy/values.ts';
import { messageOf, ServiceError } from '../../util/errors.ts';
import { SECOND_MS } from '../../util/time.ts';
import { parseFeed } from './parse.ts';

export const PUBLIC_FEEDS: Record<Feed, string> = {
  kev: 'https://www.cisa.gov/sites/default/files/feeds/known_exploited_vulnerabilities.json',
  epss: 'https://epss.empiricalsecurity.com/epss_scores-current.csv.gz',
};

const TIMEOUT_MS = 30 * SECOND_MS;
const MAX_REDIRECTS = 5;

function isSafeRedirect(from: URL, to: URL): boolean {
  return isSecure(to) && (to.protocol === 'https:' || from.protocol === 'http:') && !to.username && !to.password;
}

/** Redirects are followed, since the requests carry no credential. */
async function fetchFile(start: URL, addressName: string): Promise<Buffer> {
  const endsAt = Date.now() + Math.min(TIMEOUT_MS, timeLimit()());
  let url = start;
  for (let redirects = 0; redirects <= MAX_REDIRECTS; redirects++) {
    const { status, headers, bytes } = await exchange('the feed', url, {
      method: 'GET',
      headers: { 'user-agent': 'polaris-triage' },
      timeoutMs: Math.max(1, Math.floor(endsAt - Date.now())),
      addressName,
    });
    if (status === 200) return bytes;
    const location = status >= 300 && status < 400 && headers.get('location');
    if (!location) throw new ServiceError(`${url.origin} answered ${status}. Check ${addressName}.`);
    const next = URL.canParse(location, url.href) ? new URL(location, url) : undefined;
    if (!next || !isSafeRedirect(url, next))
      throw new ServiceError(`${url.origin} redirects to an address that is not plain https. Check ${addressName}.`);
    url = next;
  }
  throw new ServiceError(`${start.origin} redirects more than ${MAX_REDIRECTS} times. Check ${addressName}.`);
}

export async function downloadFeed(feed: Feed, url: string): Promise<FeedEntries> {
  const bytes = await fetchFile(new URL(url), `feeds.${feed}`);
  try {
    return parseFeed(feed, bytes);
  } catch (error) {
    throw new ServiceError(`The file at ${url} is of no use (${messageOf(error)}). Check feeds.${feed}.`, {
      cause: error,
    });
  }
}
