import { Agent, EnvHttpProxyAgent, install, setGlobalDispatcher } from 'undici';
import { proxySetting } from '../functions/lib/util/http/exchange.ts';

/** The value is not quoted, since it may hold a password. */
const BAD_ADDRESS =
  'HTTPS_PROXY must be the address of an HTTP proxy, such as http://proxy.example.com:8080, with any % in its password written as %25';

function isProxyAddress(address: string): boolean {
  try {
    const { protocol, username, password } = new URL(address);
    decodeURIComponent(`${username}:${password}`);
    return /^https?:$/.test(protocol);
  } catch {
    return false;
  }
}

/**
 * Has `fetch` obey HTTPS_PROXY and NO_PROXY, which Node.js 20 cannot do by itself. Plain http never goes through a
 * proxy: it is allowed only on loopback, where the embedded engines are, and would show its token to the proxy.
 */
export function obeyProxyVariables(): void {
  const setting = proxySetting();
  const address = setting && (setting.includes('://') ? setting : `http://${setting}`);
  install();
  if (!address || isProxyAddress(address)) {
    setGlobalDispatcher(new EnvHttpProxyAgent({ httpProxy: '', httpsProxy: address ?? '' }));
    return;
  }
  // A bad address fails the requests that need it, and no command that works offline.
  const refusing = new Agent().compose((dispatch) => (request, handler) => {
    if (String(request.origin).startsWith('https:')) throw new Error(BAD_ADDRESS);
    return dispatch(request, handler);
  });
  setGlobalDispatcher(refusing);
}
