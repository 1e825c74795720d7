import { once } from 'node:events';
import { createServer } from 'node:http';
import { afterAll, beforeAll } from '@jest/globals';
import { Answer } from '../answer';
import { callModel } from '../call-model';

const REQUEST = {
  model: 'm',
  maxOutputTokens: 100,
  messages: [{ role: 'user', content: [{ type: 'text', text: 'Hi' }] }],
};

/** Payloads as each protocol frames them. */
export function sse(type, payloads, done = type === 'openai-chat') {
  const frames = payloads.map((payload) => {
    const line = typeof payload === 'string' ? payload : JSON.stringify(payload);
    return `${type === 'openai-chat' ? '' : `event: ${JSON.parse(line).type}\n`}data: ${line}\n\n`;
  });
  return frames.join('') + (done ? 'data: [DONE]\n\n' : '');
}

/** Gives a function that calls a provider on loopback, which answers with the given bytes or handler. */
export function useReplay() {
  let handle;
  const server = createServer((request, response) => handle(request, response));
  beforeAll(() => once(server.listen(0, '127.0.0.1'), 'listening'));
  afterAll(() => {
    server.closeAllConnections();
    server.close();
  });

  return async (
    type,
    reply,
    { config, signal = new AbortController().signal, maxBytes = 1e7, onText } = {},
  ) => {
    handle =
      typeof reply === 'function'
        ? reply
        : (_, response) =>
            response.writeHead(200, { 'content-type': 'text/event-stream' }).end(reply);
    const streamed = { text: '', reasoning: '', tool_input: '' };
    const answer = new Answer(({ kind, text }) => {
      streamed[kind] += text;
      onText?.(text);
    });
    const provider = {
      type,
      base_url: `http://127.0.0.1:${server.address().port}`,
      api_key: 'test-key',
      ...config,
    };
    const outcome = await callModel(provider, REQUEST, answer, {
      signal,
      maxBytes,
      onProgress() {},
    }).catch((error) => ({ error }));
    const content = answer.content();
    const joined = (kind) =>
      content.flatMap((part) => (part.type === kind ? part.text : [])).join('');
    return {
      ...outcome,
      content,
      streamed,
      usage: answer.usage,
      rawUsage: answer.rawUsage,
      text: joined('text'),
      reasoning: joined('reasoning'),
      refusal: joined('refusal'),
      calls: content.filter((part) => part.type === 'tool_call'),
    };
  };
}
