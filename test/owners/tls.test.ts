import { readFileSync } from 'node:fs';
import { getCACertificates, setDefaultCACertificates } from 'node:tls';
import { expect, onTestFinished, test } from 'vitest';
import { environmentSecrets } from '../../cli/commands/options.ts';
import { withDirectory } from '../../functions/directory/ldap.ts';
import { startNetwork } from '../support/network.ts';
import { HAS_OPENLDAP, PASSWORD, PEOPLE, READER, startOpenLdap, user } from '../support/openldap.ts';

test.skipIf(!HAS_OPENLDAP)('ldaps and StartTLS need a trusted certificate for the very host', async () => {
  const network = await startNetwork();
  const ldap = await startOpenLdap([user('dana')], network);
  onTestFinished(() => ldap.close());
  const access = { secrets: environmentSecrets({ LDAP_PASSWORD: PASSWORD }), checkTime() {} };
  const attempts = (host) =>
    Promise.all(
      [ldap.secureUrl, ldap.url].map((url) =>
        withDirectory(
          { url: url.replace('127.0.0.1', host), startTls: url === ldap.url, bindDn: READER, timeout: 10_000 },
          access,
          async (directory) => (await directory.search(PEOPLE, '(uid=*)', ['mail']))[0].values.get('mail')[0],
        ).catch(({ message }) => message),
      ),
    );
  expect(await attempts('127.0.0.1')).toEqual(Array(2).fill(expect.stringMatching(/self-signed.*caCertificatesFile/)));

  // What NODE_EXTRA_CA_CERTS does when a process starts.
  const trusted = getCACertificates();
  onTestFinished(() => setDefaultCACertificates(trusted));
  setDefaultCACertificates([readFileSync(network.certificate, 'utf8')]);
  expect(await attempts('127.0.0.1')).toEqual(Array(2).fill('dana@example.com'));
  expect(await attempts('localhost')).toEqual(Array(2).fill(expect.stringContaining('does not match certificate')));
});
