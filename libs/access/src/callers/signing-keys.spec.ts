import { once } from 'node:events';
import { createServer } from 'node:http';
import { expect, it } from '@jest/globals';
import { exportJWK, generateKeyPair } from 'jose';
import { PublishedKeys } from './signing-keys';

it('keeps cached keys through an outage, drops a withdrawn one, and asks rarely', async () => {
  const jwk = { ...(await exportJWK((await generateKeyPair('ES256')).publicKey)), kid: 'a' };
  const provider = { keys: [jwk], asked: 0, now: 0 };
  const server = createServer((_, response) => {
    provider.asked++;
    response.writeHead(provider.keys ? 200 : 500).end(JSON.stringify({ keys: provider.keys }));
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const keys = new PublishedKeys(
    `http://127.0.0.1:${server.address().port}`,
    { warn() {} },
    () => provider.now,
  );
  const finds = () =>
    keys.find({ alg: 'ES256', kid: 'a' }).then(
      () => true,
      () => false,
    );
  const refreshed = async () => (await keys.refresh().catch(() => {}), finds());

  expect([await finds(), await refreshed(), provider.asked]).toEqual([true, true, 1]);
  Object.assign(provider, { keys: undefined, now: 86_400_000 });
  expect([await finds(), await refreshed(), provider.asked]).toEqual([true, true, 2]);
  Object.assign(provider, { keys: [], now: provider.now + 30_000 });
  await finds();
  expect([await refreshed(), provider.asked]).toEqual([false, 3]);
  server.closeAllConnections();
  server.close();
});
