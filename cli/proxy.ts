import { EnvHttpProxyAgent, install, setGlobalDispatcher } from 'undici';
import { SetupError } from '../functions/lib/errors.ts';
import { proxySetting } from '../functions/lib/http/proxy.ts';

/**
 * Has `fetch` obey HTTPS_PROXY and NO_PROXY, which Node.js 20 cannot do by itself. Plain http never goes through a
 * proxy: it is allowed only on loopback, where the embedded engines are, and would show its token to the proxy.
 */
export function obeyProxyVariables(): void {
  const setting = proxySetting();
  const address = setting && (setting.includes('://') ? setting : `http://${setting}`);
  // The value is not quoted, since it may hold a password.
  if (address && !(URL.canParse(address) && /^https?:$/.test(new URL(address).protocol)))
    throw new SetupError('HTTPS_PROXY must be the address of an HTTP proxy, such as http://proxy.example.com:8080.');
  // With NODE_USE_ENV_PROXY, Node.js itself would send plain http to HTTP_PROXY.
  if (!address && !process.env.NODE_USE_ENV_PROXY) return;
  install();
  setGlobalDispatcher(new EnvHttpProxyAgent({ httpProxy: '', httpsProxy: address ?? '' }));
}
