import { Agent as HttpAgent, type AgentOptions } from 'node:http';
import { Agent as HttpsAgent } from 'node:https';
import { BlockList, isIPv4 } from 'node:net';
import type { Dispatcher } from 'undici';

// An application that embeds Runnel keeps its own global agents, so these are passed with each request.

const LOOPBACK = /^(localhost|127(\.\d+){3}|\[::1\])$/;

function variable(name: string): string {
  return [name.toLowerCase(), name].map((one) => process.env[one]?.trim()).find(Boolean) ?? '';
}

/** A password's unescaped `#`, `?` or `/` can leave a URL that parses, and names another host. */
function parseProxy(text: string): string | undefined {
  const url = URL.parse(text.includes('://') ? text : `http://${text}`);
  return url && /^https?:$/.test(url.protocol) && url.pathname + url.search + url.hash === '/'
    ? url.href
    : undefined;
}

function proxyAt(name: string): string {
  const text = variable(name);
  return (text && parseProxy(text)) ?? '';
}

/** A warning for each variable that cannot be used. It does not quote the value, which may hold a password. */
export function unusableProxies(): string[] {
  return ['HTTPS_PROXY', 'HTTP_PROXY']
    .filter((name) => variable(name) !== '' && proxyAt(name) === '')
    .map(
      (name) =>
        `${name} is ignored, so requests go out directly. It must look like http://user:password@host:3128, with the password percent-encoded; SOCKS is not supported.`,
    );
}

/** Node's errors of a proxy quote its whole URL, and a run's error is shown to its tenant. */
export function withoutProxyUrl(error: NodeJS.ErrnoException): Error {
  if (!error.code?.startsWith('ERR_PROXY')) return error;
  const { statusCode } = error as { statusCode?: number };
  return new Error(
    `the operator's proxy ${statusCode ? `answered ${statusCode}` : 'did not open a tunnel'}`,
  );
}

/** Plain HTTP to this machine, as to a local model, stays here whatever the variables say. */
function mayUseProxy({ protocol, hostname }: URL): boolean {
  return protocol === 'https:'
    ? proxyAt('HTTPS_PROXY') !== ''
    : proxyAt('HTTP_PROXY') !== '' && !LOOPBACK.test(hostname);
}

const agents = new Map<string, HttpAgent>();

/** The agent for a request by `node:http`, which honours `HTTPS_PROXY`, `HTTP_PROXY` and `NO_PROXY`. None means the default. */
export function agentFor(url: URL): HttpAgent | undefined {
  if (!mayUseProxy(url) || isExempt(url)) return undefined;
  const known = agents.get(url.protocol);
  if (known) return known;
  const proxyEnv = { HTTPS_PROXY: proxyAt('HTTPS_PROXY'), HTTP_PROXY: proxyAt('HTTP_PROXY') };
  const options: AgentOptions = { keepAlive: true, proxyEnv };
  const agent = url.protocol === 'https:' ? new HttpsAgent(options) : new HttpAgent(options);
  agents.set(url.protocol, agent);
  return agent;
}

/** Node's agent and undici's read `NO_PROXY` differently, so it is read here for both, as curl does: a name covers those under it. */
function isExempt({ protocol, hostname, port }: URL): boolean {
  const host = hostname.replace(/^\[|\]$/g, '');
  const hostAndPort = `${hostname}:${port || (protocol === 'https:' ? 443 : 80)}`;
  return variable('NO_PROXY')
    .toLowerCase()
    .split(/[\s,]+/)
    .map((entry) => entry.replace(/^\*?\./, ''))
    .some(
      (entry) =>
        entry === '*' ||
        isInRange(host, entry) ||
        [host, hostname, hostAndPort].some(
          (name) => entry !== '' && (name === entry || name.endsWith(`.${entry}`)),
        ),
    );
}

function isInRange(host: string, entry: string): boolean {
  const [, network = '', bits] = /^([\d.]+)\/(\d|[12]\d|3[012])$/.exec(entry) ?? [];
  if (!isIPv4(network) || !isIPv4(host)) return false;
  const range = new BlockList();
  range.addSubnet(network, Number(bits));
  return range.check(host);
}

let dispatcher: Promise<Dispatcher> | undefined;

/** `fetch` for whatever is outside Runnel, under the same variables. */
export async function fetchOutside(
  target: string | URL | Request,
  init?: RequestInit,
): Promise<Response> {
  const url = new URL(target instanceof Request ? target.url : target);
  if (!mayUseProxy(url) || isExempt(url)) return fetch(target, init);
  // The library is large, so it is loaded only behind a proxy.
  dispatcher ??= import('./proxy-dispatcher').then(({ proxyDispatcher }) =>
    proxyDispatcher(proxyAt('HTTPS_PROXY'), proxyAt('HTTP_PROXY')),
  );
  return fetch(target, Object.assign({}, init, { dispatcher: await dispatcher }));
}
