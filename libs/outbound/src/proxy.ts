import { Agent as HttpAgent, type AgentOptions } from 'node:http';
import { Agent as HttpsAgent } from 'node:https';
import { BlockList, isIPv4 } from 'node:net';
import type { Dispatcher } from 'undici';

// An application that embeds Runnel keeps its own global agents, so these are passed with each request.

const LOOPBACK = /^(localhost|127(\.\d+){3}|\[::1\])$/;

function variable(name: string): string {
  return [name.toLowerCase(), name].map((one) => process.env[one]?.trim()).find(Boolean) ?? '';
}

function proxyAt(name: string): string {
  const url = variable(name);
  return url === '' || url.includes('://') ? url : `http://${url}`;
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
  return fetch(target, { ...init, dispatcher: await dispatcher } as RequestInit);
}
