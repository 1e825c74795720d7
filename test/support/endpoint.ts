import { once } from 'node:events';
import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';
import { Webhook } from 'standardwebhooks';

/** An application's backend. The `standardwebhooks` library judges each request, and one that fails is a 401. */
export async function startEndpoints() {
  const hooks = new Map();
  const server = createServer(async (request, response) => {
    const hook = hooks.get(request.url);
    const body = await text(request).catch(() => undefined);
    if (!hook || body === undefined) return response.writeHead(404).end();
    let call;
    try {
      call = {
        id: request.headers['webhook-id'],
        headers: request.headers,
        response,
        body: new Webhook(hook.secret).verify(body, request.headers),
      };
    } catch {
      return response.writeHead(401).end();
    }
    hook.calls.push(call);
    hook.mostOpen = Math.max(hook.mostOpen, ++hook.open);
    response.on('close', () => hook.open--);
    const reply = await hook.answer(call);
    call.status = typeof reply === 'number' ? reply : reply && 200;
    if (typeof reply === 'number') response.writeHead(reply).end();
    else if (reply)
      response.setHeader('content-type', 'application/json').end(JSON.stringify(reply));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const url = `http://127.0.0.1:${server.address().port}/hooks`;
  return {
    url,
    /** `answer` gives a status, a JSON body, or nothing to leave the request hanging. */
    async add(api, types, answer = () => 204, base = url) {
      const hook = { calls: [], open: 0, mostOpen: 0, answer };
      const name = `/${hooks.size}`;
      hooks.set(`/hooks${name}`, hook);
      Object.assign(hook, await api.post('/v1/webhooks', { url: base + name, types }));
      return Object.assign(hook, { path: `/v1/webhooks/${hook.id}` });
    },
    stop() {
      server.closeAllConnections();
      server.close();
    },
  };
}
