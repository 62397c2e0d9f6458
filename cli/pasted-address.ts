/** Finds a site's address in the address of one of its pages, which is what people paste. */

/** Where Jira's own pages begin. Data Center may have a path of its own before them, such as /jira. */
const JIRA_PAGE =
  /\/(browse|projects|issues|secure|servicedesk|rest\/api|jira\/(software|core|servicedesk|your-work|for-you|dashboards))(\/|$)/;

function cutAt(page: RegExp, address: string): string {
  if (!URL.canParse(address)) return address;
  const url = new URL(address);
  const start = url.pathname.search(page);
  return start < 0
    ? address
    : Object.assign(url, { pathname: url.pathname.slice(0, start), search: '', hash: '' }).href;
}

export function jiraSiteOf(address: string): string {
  // A Cloud site never has a path.
  return cutAt(/^https:\/\/[\w-]+\.atlassian\.net\//i.test(address) ? /\// : JIRA_PAGE, address);
}

export function polarisSiteOf(address: string): string {
  return cutAt(/\/portfolio(\/|$)/, address);
}

export function coveritySiteOf(address: string): string {
  return cutAt(/\/projects(\/|$)/, address);
}

/** The key of the Jira project that a page is in. */
export function jiraProjectOf(address: string): string | undefined {
  return /\/(?:browse|projects)\/([A-Z][A-Z0-9_]*)(?:-\d+)?(?:[/?#]|$)/.exec(address.trim())?.[1];
}
