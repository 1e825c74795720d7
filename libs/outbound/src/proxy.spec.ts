import { afterAll, expect, it } from '@jest/globals';
import { agentFor, unusableProxies } from './proxy';

const VARIABLES = {
  HTTPS_PROXY: 'proxy.test:3128',
  http_proxy: 'http://proxy.test:3128',
  NO_PROXY: 'corp.test, *.lab.test,other.test:8443 10.0.0.0/8,::1',
};
Object.assign(process.env, VARIABLES);
afterAll(() => Object.keys(VARIABLES).forEach((name) => Reflect.deleteProperty(process.env, name)));

it.each([
  ...[
    'https://api.test',
    'http://api.test',
    'https://notcorp.test',
    'https://other.test',
    'https://11.0.0.1',
    'https://localhost',
  ].map((url) => [url, true]),
  ...[
    'https://corp.test',
    'https://A.corp.test',
    'https://x.lab.test',
    'https://other.test:8443',
    'http://10.1.2.3',
    'https://[::1]',
  ].map((url) => [url, false]),
  ...['http://localhost:11434', 'http://127.0.0.1:11434'].map((url) => [url, false]),
])('%s goes through the proxy: %s', (url, isProxied) => {
  expect(agentFor(new URL(url)) !== undefined).toBe(isProxied);
});

it.each([
  'http://u:pa#ss@proxy.test:1',
  'http://u:12/ss@proxy.test:1',
  'socks5://u:pass@proxy.test:1',
])('warns of %s without quoting it, and does not use it', (url) => {
  process.env.HTTPS_PROXY = url;
  expect([unusableProxies(), agentFor(new URL('https://api.test'))]).toEqual([
    [expect.stringMatching(/^HTTPS_PROXY is ignored(?!.*proxy\.test)/)],
    undefined,
  ]);
});
