/** How the functions get through a company's proxy, and trust its certificates. */
import { X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { Token } from 'aws-cdk-lib';
import { messageOf } from '../functions/lib/util/errors.ts';
import { decodeText } from '../functions/lib/util/text.ts';

export const CERTIFICATES_ASSET = 'ca-certificates.pem';

/** The certificates in a PEM file, and nothing else of it: a private key beside them must not be packed. */
export function readCertificates(file: string): string {
  try {
    const blocks = decodeText(readFileSync(file)).match(/-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g);
    if (!blocks) throw new Error('it holds no "BEGIN CERTIFICATE" block');
    return blocks.map((block) => new X509Certificate(block).toString()).join('');
  } catch (error) {
    throw new Error(`caCertificatesFile ${file} cannot be read (${messageOf(error)}). Give the path of a PEM file.`, {
      cause: error,
    });
  }
}

function checkProxyUrl(address: string): void {
  if (Token.isUnresolved(address)) return;
  const url = URL.canParse(address) ? new URL(address) : undefined;
  if (!url || !/^https?:$/.test(url.protocol))
    throw new Error('proxy.url must be the address of an HTTP proxy, such as http://proxy.example.com:8080.');
  if (url.username || url.password)
    throw new Error(
      "proxy.url must not hold a user name or password, which the template would show. Have the proxy admit the functions' subnets instead.",
    );
}

export function networkEnvironment(
  proxy: { url: string; noProxy?: string[] } | undefined,
  hasCertificates: boolean,
): Record<string, string> {
  if (proxy) checkProxyUrl(proxy.url);
  return {
    ...(proxy && { NODE_USE_ENV_PROXY: '1', HTTPS_PROXY: proxy.url }),
    ...(proxy?.noProxy?.length && { NO_PROXY: proxy.noProxy.join() }),
    ...(hasCertificates && { NODE_EXTRA_CA_CERTS: `/var/task/${CERTIFICATES_ASSET}` }),
  };
}
