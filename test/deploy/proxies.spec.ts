import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { expect, it } from '@jest/globals';
import { OPERATION_LIST } from '@runnel/contracts';
import { freePort } from '@runnel/embedded';
import { describeWith } from '../support/needs';
import { NGINX, startNginx } from '../support/nginx';

const GATEWAY = [
  '/v1/runs/a/stream',
  '/v1/sessions/a%2Fb/stream',
  '/v1/responses',
  '/v1/responses/compact',
  '/v1/chat/completions',
  '/v1/conversations/a/items',
  '/v1/models',
  '/v1/ai-sdk/v5/chat',
  '/v1/ag-ui/default',
  '/v1/attachments/a/b/0',
];
const COMMANDS = OPERATION_LIST.map(([, { path }]) => path.replace(/\{\w+\}/g, 'a'));

describeWith(NGINX)('the proxy', () => {
  it.each(['deploy/nginx.conf', 'deploy/kubernetes/proxy.conf'])(
    'of %s sends each path to its service',
    async (file) => {
      const port = await freePort();
      let config = readFileSync(file, 'utf8').replace('listen 8470', `listen 127.0.0.1:${port}`);
      const servers = [];
      for (const name of ['command-api', 'stream-gateway']) {
        const server = createServer((_, response) => response.end(name)).listen(0, '127.0.0.1');
        await once(server, 'listening');
        servers.push(server);
        const address = `127.0.0.1:${server.address().port}`;
        config = config.replace(new RegExp(`(runnel-)?${name}:8470`, 'g'), address);
      }
      const proxy = await startNginx(config, port);
      const routed = {};
      for (const path of [...GATEWAY, ...COMMANDS])
        (routed[await (await fetch(proxy.url + path)).text()] ??= []).push(path);
      await proxy.stop();
      for (const server of servers) server.close();
      expect(routed).toEqual({ 'stream-gateway': GATEWAY, 'command-api': COMMANDS });
    },
  );
});
