import { once } from 'node:events';
import { connect, createServer } from 'node:net';

/** Stands between a client and a loopback port, to cut or filter what passes. */
export async function startProxy(targetPort) {
  const sockets = new Set();
  let latest;
  const proxy = {
    /** Each gives the bytes to pass on, or nothing to swallow them. */
    up: (bytes) => bytes,
    down: (bytes) => bytes,
    isRefusing: false,
    /** Sends bytes that were held back, on the latest connection. */
    sendUp: (bytes) => latest.write(bytes),
    connections: () => sockets.size / 2,
    cut() {
      for (const socket of sockets) socket.destroy();
    },
    stop() {
      proxy.cut();
      server.close();
    },
    /** The same URL, through the proxy. */
    reroute: (url) => url.replace(`:${targetPort}`, `:${proxy.port}`),
  };
  const server = createServer({ noDelay: true }, (client) => {
    if (proxy.isRefusing) return client.resetAndDestroy();
    const target = connect({ port: Number(targetPort), host: '127.0.0.1', noDelay: true });
    latest = target;
    for (const [from, to, filter] of [
      [client, target, 'up'],
      [target, client, 'down'],
    ]) {
      sockets.add(from);
      from.on('data', (bytes) => {
        const passed = proxy[filter](bytes);
        if (passed) to.write(passed);
      });
      from.on('error', () => {});
      from.on('close', () => {
        sockets.delete(from);
        to.end();
      });
    }
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  proxy.port = server.address().port;
  return proxy;
}
