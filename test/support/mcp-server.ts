import { once } from 'node:events';
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';
import { McpServer } from '@modelcontextprotocol/sdk/server/mcp.js';
import { StreamableHTTPServerTransport } from '@modelcontextprotocol/sdk/server/streamableHttp.js';
import { z } from 'zod';

const ANNOTATIONS = { peek: { readOnlyHint: true }, act: {}, set: { idempotentHint: true } };

/** An MCP server over streamable HTTP. A call with `hold` waits until the test releases it. */
export async function startMcpServer() {
  const calls = [];
  const http = createServer(async (request, response) => {
    if (request.method !== 'POST') return response.writeHead(405).end();
    const body = await json(request);
    if (body.params?.arguments?.value === 'crash') return response.writeHead(500).end();
    const server = new McpServer({ name: 'test', version: '1' });
    for (const [name, annotations] of Object.entries(ANNOTATIONS)) {
      server.registerTool(
        name,
        { inputSchema: { value: z.string(), hold: z.boolean().optional() }, annotations },
        async ({ value, hold }) => {
          await new Promise((release) => {
            const { traceparent } = request.headers;
            calls.push({
              name,
              value,
              release,
              traceparent: body.params._meta?.traceparent === traceparent && traceparent,
            });
            if (!hold) release();
          });
          return {
            content: [{ type: 'text', text: `${name} did ${value}` }],
            isError: value === 'wrong',
          };
        },
      );
    }
    const transport = new StreamableHTTPServerTransport({});
    await server.connect(transport);
    await transport.handleRequest(request, response, body);
  });
  await once(http.listen(0, '127.0.0.1'), 'listening');
  return {
    calls,
    url: `http://127.0.0.1:${http.address().port}/mcp`,
    stop() {
      http.closeAllConnections();
      http.close();
    },
  };
}
