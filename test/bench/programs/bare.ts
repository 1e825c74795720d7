// The floor: it pipes the SDK's stream, and saves nothing.
import Fastify from 'fastify';
import OpenAI from 'openai';

const openai = new OpenAI({ baseURL: process.env.PROVIDER_URL, apiKey: 'none' });
const app = Fastify({ keepAliveTimeout: 600_000 });

app.post('/chat', async ({ body }, reply) => {
  const stream = await openai.chat.completions.create({
    model: 'bench',
    stream: true,
    messages: [{ role: 'user', content: body.text }],
  });
  reply.hijack().raw.writeHead(200, { 'content-type': 'text/event-stream' });
  for await (const { choices } of stream) {
    const delta = choices[0]?.delta.content;
    if (delta) reply.raw.write(`data: ${JSON.stringify({ type: 'text-delta', delta })}\n\n`);
  }
  reply.raw.end();
});

console.log(await app.listen({ port: 0, host: '127.0.0.1', backlog: 4096 }));
