import { once } from 'node:events';
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';

const TOPICS = [/dog|puppy/i, /car|vehicle/i];

/** An embedding server that knows two topics, and refuses what OpenAI's does. Each model orders its dimensions its own way. */
export async function startEmbeddings() {
  const mock = { state: 'up', inputs: [] };
  const server = createServer(async (request, response) => {
    const { model, input } = await json(request);
    if (mock.state === 'slow') return;
    const isBad =
      input.length > 2048 || input.some((text) => text === '' || text.includes('<|endoftext|>'));
    const status =
      request.headers.authorization !== 'Bearer dummy'
        ? 401
        : mock.state === 'down'
          ? 503
          : isBad
            ? 400
            : 200;
    if (status !== 200 || request.url !== '/v1/embeddings') return response.writeHead(status).end();
    mock.inputs.push(...input);
    const data = input.map((text, index) => {
      const known = TOPICS.map((topic) => Number(topic.test(text)));
      const embedding = [
        ...known,
        Number(!known.includes(1) && text.length % 2),
        Number(!known.includes(1)),
      ];
      return { index, embedding: model === 'second' ? embedding.reverse() : embedding };
    });
    response.end(JSON.stringify({ data: data.reverse() }));
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  return Object.assign(mock, {
    config: {
      base_url: `http://127.0.0.1:${server.address().port}/v1`,
      api_key: 'dummy',
      model: 'first',
    },
    recover: () => ((mock.state = 'up'), server.closeAllConnections()),
    stop: () => (server.closeAllConnections(), server.close()),
  });
}
