import { once } from 'node:events';
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';

const flatten = (attributes = []) =>
  Object.fromEntries(attributes.map(({ key, value }) => [key, Object.values(value)[0]]));

/** An OTLP/HTTP listener that keeps each span, with its service and plain attributes. */
export async function startCollector() {
  const spans = [];
  const server = createServer(async (request, response) => {
    const { resourceSpans } = await json(request).catch(() => ({ resourceSpans: [] }));
    for (const { resource, scopeSpans } of resourceSpans) {
      const service = flatten(resource.attributes)['service.name'];
      for (const span of scopeSpans.flatMap((scope) => scope.spans))
        spans.push({ ...span, service, attributes: flatten(span.attributes) });
    }
    response.end('{}');
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  server.unref();
  return {
    spans,
    env: {
      OTEL_EXPORTER_OTLP_ENDPOINT: `http://127.0.0.1:${server.address().port}`,
      OTEL_BSP_SCHEDULE_DELAY: '50',
    },
    trace: (id) => spans.filter((span) => span.traceId === id),
    stop() {
      server.closeAllConnections();
      server.close();
    },
  };
}
