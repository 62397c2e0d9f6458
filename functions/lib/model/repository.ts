/** Links into a repository's web pages. */

import type { Finding } from './finding.ts';
import { isInRepository } from './result.ts';
import { printable } from '../util/text.ts';

export function encodePath(path: string): string {
  return printable(path).split('/').map(encodeURIComponent).join('/');
}

/** The web address of a repository that is given by that or by a clone address, without any credential in it. */
export function repositoryUrl(given: string): string | undefined {
  const address = given
    .trim()
    // Bitbucket Data Center is known by its port.
    .replace(/^ssh:\/\/(?:[^@/]+@)?([^/:]+):7999\//, 'https://$1/scm/')
    .replace(/^(?:git\+)?ssh:\/\/(?:[^@/]+@)?([^/:]+)(?::\d+)?\//, 'https://$1/')
    .replace(/^[\w.-]+@([^/:]+):/, 'https://$1/')
    .replace(
      /^https:\/\/(?:ssh\.dev\.azure|vs-ssh\.visualstudio)\.com\/v3\/([^/]+\/[^/]+)/,
      'https://dev.azure.com/$1/_git',
    )
    .replace(/(\/repos\/[^/]+)\/browse\/?$/, '$1');
  const url = URL.canParse(address) ? new URL(address) : undefined;
  return url && /^https?:$/.test(url.protocol) ? url.origin + url.pathname.replace(/(\.git)?\/*$/, '') : undefined;
}

/** The page of a repository in Bitbucket Data Center, from that or from its clone address. */
function dataCenterPage({ origin, hostname, pathname }: URL): string | undefined {
  if (/gitlab|github/.test(hostname) || pathname.endsWith('/-')) return undefined;
  if (/\/(?:projects|users)\/[^/]+\/repos\/[^/]+$/.test(pathname)) return origin + pathname;
  const [, context, tilde, owner, slug] = /^(.*)\/scm\/(~?)([^/]+)\/([^/]+)$/.exec(pathname) ?? [];
  return slug && `${origin}${context}/${tilde ? 'users' : 'projects'}/${owner}/repos/${slug}`;
}

/**
 * The address of a finding's line: at the scanned commit if that is known, and else on its branch. The product is told
 * from the address. A GitLab that neither its host nor its subgroups give away is marked by a final `/-`.
 */
export function codeUrl({ repository, branch, path, line }: Finding): string | undefined {
  const base = repository?.url && repositoryUrl(repository.url);
  const ref = repository?.commit ?? branch?.name;
  if (!base || !ref || !path || !isInRepository(path)) return undefined;
  const url = new URL(base);
  const file = encodePath(path.replaceAll('\\', '/').replace(/^\.\//, ''));
  const [refInPath, refInQuery] = [encodePath(ref), encodeURIComponent(printable(ref))];
  const anchor = (prefix: string): string => (line ? `#${prefix}${line}` : '');
  if (url.pathname.includes('/_git/')) {
    const lines = line ? `&line=${line}&lineEnd=${line + 1}&lineStartColumn=1&lineEndColumn=1` : '';
    return `${base}?path=/${file}&version=${repository.commit ? 'GC' : 'GB'}${refInQuery}${lines}`;
  }
  if (url.hostname === 'bitbucket.org') {
    // It cannot tell where a branch's name with a slash ends and the path begins.
    const page = ref.includes('/') ? `HEAD/${file}?at=${refInQuery}` : `${refInPath}/${file}`;
    return `${base}/src/${page}${anchor('lines-')}`;
  }
  const dataCenter = dataCenterPage(url);
  if (dataCenter) return `${dataCenter}/browse/${file}?at=${refInQuery}${anchor('')}`;
  const isGitLab = url.hostname.includes('gitlab') || url.pathname.split('/').length > 3;
  // Markdown is shown rendered, without lines, unless it is asked for plain.
  const plain = line && /\.(md|markdown)$/i.test(path) ? '?plain=1' : '';
  return `${base.replace(/\/-$/, '')}${isGitLab ? '/-' : ''}/blob/${refInPath}/${file}${plain}${anchor('L')}`;
}
