import { EnvHttpProxyAgent, type Dispatcher } from 'undici';

/** Sends every request through a proxy, since the exemptions have been applied already. */
export function proxyDispatcher(httpsProxy: string, httpProxy: string): Dispatcher {
  return new EnvHttpProxyAgent({ httpsProxy, httpProxy, noProxy: '', proxyTunnel: false });
}
