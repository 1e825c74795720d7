// The usual stack, as the AI SDK's guide to resumable streams lays it out. It has no auth, billing or audit.
import { createOpenAICompatible } from '@ai-sdk/openai-compatible';
import { convertToModelMessages, generateId, streamText } from 'ai';
import Fastify from 'fastify';
import pg from 'pg';
import { createClient } from 'redis';
import { createResumableStreamContext } from 'resumable-stream';

const { PROVIDER_URL, DATABASE_URL, REDIS_URL } = process.env;
const model = createOpenAICompatible({ name: 'bench', baseURL: PROVIDER_URL, includeUsage: true })(
  'bench',
);
const pool = new pg.Pool({ connectionString: DATABASE_URL, max: 8 });
const [publisher, subscriber] = await Promise.all(
  [1, 2].map(() => createClient({ url: REDIS_URL }).connect()),
);
const streams = createResumableStreamContext({ waitUntil: null, publisher, subscriber });
await pool.query(
  'create table chats (id text primary key, messages jsonb not null, active_stream text)',
);

const app = Fastify({ keepAliveTimeout: 600_000 });

app.post('/chat', async ({ body: { id, text } }, reply) => {
  const streamId = generateId();
  // One statement saves the message, notes the stream and loads the history.
  const { rows } = await pool.query({
    name: 'begin',
    text: 'insert into chats values ($1, $2, $3) on conflict (id) do update set messages = chats.messages || $2, active_stream = $3 returning messages',
    values: [
      id,
      JSON.stringify([{ id: generateId(), role: 'user', parts: [{ type: 'text', text }] }]),
      streamId,
    ],
  });
  const [{ messages }] = rows;
  streamText({
    model,
    messages: await convertToModelMessages(messages),
  }).pipeUIMessageStreamToResponse(reply.hijack().raw, {
    originalMessages: messages,
    generateMessageId: generateId,
    onFinish: (finished) =>
      pool.query({
        name: 'finish',
        text: 'update chats set messages = $2, active_stream = null where id = $1',
        values: [id, JSON.stringify(finished.messages)],
      }),
    consumeSseStream: ({ stream }) => streams.createNewResumableStream(streamId, () => stream),
  });
});

console.log(await app.listen({ port: 0, host: '127.0.0.1', backlog: 4096 }));
