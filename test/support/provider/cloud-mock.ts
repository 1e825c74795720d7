import { once } from 'node:events';
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';
import { crc32 } from 'node:zlib';

/** One message of AWS's binary event stream. */
function frame(type, payload) {
  const header = (name, value) =>
    Buffer.concat([
      Buffer.of(name.length),
      Buffer.from(name),
      Buffer.of(7, 0, value.length),
      Buffer.from(value),
    ]);
  const headers = Buffer.concat([
    header(':message-type', 'event'),
    header(':event-type', type),
    header(':content-type', 'application/json'),
  ]);
  const body = Buffer.from(JSON.stringify(payload));
  const uint32 = (value) => Buffer.from(value.toString(16).padStart(8, '0'), 'hex');
  const prelude = Buffer.concat([
    uint32(16 + headers.length + body.length),
    uint32(headers.length),
  ]);
  const message = Buffer.concat([prelude, uint32(crc32(prelude)), headers, body]);
  return Buffer.concat([message, uint32(crc32(message))]);
}

const GOOGLE = {
  contentType: 'text/event-stream',
  chunk: (parts, more, top) =>
    `data: ${JSON.stringify({ candidates: [{ content: { role: 'model', parts }, ...more }], ...top })}\n\n`,
  text: (text) => GOOGLE.chunk([{ text }]),
  tool: (name, args) =>
    GOOGLE.chunk([{ functionCall: { name, args }, thoughtSignature: 'signed' }]),
  finish: (_hasTool, more) =>
    GOOGLE.chunk(
      [],
      { finishReason: 'STOP', ...more },
      { usageMetadata: { promptTokenCount: 10, candidatesTokenCount: 2, thoughtsTokenCount: 3 } },
    ),
  fault({ contents }) {
    const parts = contents.flatMap((one) => one.parts);
    const names = (field) => String(parts.flatMap((part) => part[field]?.name ?? []));
    if (parts.some((part) => part.functionCall && !part.thoughtSignature))
      return 'Function call is missing a thought_signature';
    return names('functionCall') === names('functionResponse')
      ? undefined
      : 'each function call needs its response';
  },
  results: ({ contents }) =>
    contents.flatMap(({ parts }) =>
      parts.flatMap((part) => part.functionResponse?.response.content ?? []),
    ),
};

const BEDROCK = {
  contentType: 'application/vnd.amazon.eventstream',
  text: (text) => frame('contentBlockDelta', { contentBlockIndex: 0, delta: { text } }),
  tool: (name, input) =>
    Buffer.concat([
      frame('contentBlockStart', {
        contentBlockIndex: 1,
        start: { toolUse: { toolUseId: 'tooluse_1', name } },
      }),
      frame('contentBlockDelta', {
        contentBlockIndex: 1,
        delta: { toolUse: { input: JSON.stringify(input) } },
      }),
      frame('contentBlockStop', { contentBlockIndex: 1 }),
    ]),
  finish: (hasTool) =>
    Buffer.concat([
      frame('messageStop', { stopReason: hasTool ? 'tool_use' : 'end_turn' }),
      frame('metadata', { usage: { inputTokens: 10, outputTokens: 5, totalTokens: 15 } }),
    ]),
  fault({ messages, toolConfig }) {
    const blocks = messages.flatMap(({ content }) => content);
    const ids = (field) => String(blocks.flatMap((block) => block[field]?.toolUseId ?? []));
    if (messages.some(({ role }, at) => role !== (at % 2 ? 'assistant' : 'user')))
      return 'roles must alternate, starting with user';
    if (ids('toolUse') && !toolConfig) return 'toolConfig must be defined when using toolUse';
    return ids('toolUse') === ids('toolResult') ? undefined : 'each toolUse needs its toolResult';
  },
  results: ({ messages }) =>
    messages.flatMap(({ content }) =>
      content.flatMap((block) => block.toolResult?.content[0].text ?? []),
    ),
};

/** Gemini's own protocol and Bedrock's Converse, on loopback. */
export async function startCloudMock() {
  const mock = { calls: [], scripts: [], refusals: [] };
  const server = createServer(async (request, response) => {
    const wire = request.url.includes('converse-stream') ? BEDROCK : GOOGLE;
    const body = await json(request);
    let hasTool = false;
    const write = (bytes) => {
      if (!response.headersSent) response.writeHead(200, { 'content-type': wire.contentType });
      response.write(bytes);
      return call;
    };
    const call = {
      url: request.url,
      headers: request.headers,
      body,
      results: wire.results(body),
      closed: once(response, 'close'),
      text: (text) => write(wire.text(text)),
      tool: (name, input = {}) => ((hasTool = true), write(wire.tool(name, input))),
      finish: (more) => (write(wire.finish(hasTool, more)), response.end()),
      end: () => response.end(),
      drop: () => response.socket.end(),
      refuse: (code, message = 'Refused') =>
        response
          .writeHead(code, { 'content-type': 'application/json' })
          .end(
            JSON.stringify(
              wire === GOOGLE ? { error: { code, message, status: 'FAILED' } } : { message },
            ),
          ),
    };
    const fault = wire.fault(body);
    if (fault) return mock.refusals.push(fault) && call.refuse(400, fault);
    mock.calls.push(call);
    (mock.scripts.shift() ?? (() => call.text('Fine').finish()))(call);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return Object.assign(mock, {
    url: `http://127.0.0.1:${server.address().port}`,
    next: () => new Promise((resolve) => mock.scripts.push(resolve)),
    stop() {
      server.closeAllConnections();
      server.close();
    },
  });
}
