// A Chat Completions server that costs as little as it can, since it shares the cores.
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';
import { questionFor, tokensOf } from '../answers';

const HEAD = 'data: {"id":"c","object":"chat.completion.chunk","created":1,"model":"bench",';
const chunk = (delta, reason = null) =>
  `${HEAD}"choices":[{"index":0,"delta":${JSON.stringify(delta)},"finish_reason":${JSON.stringify(reason)}}]}\n\n`;
const ending = (count) =>
  `${chunk({}, 'stop')}${HEAD}"choices":[],"usage":{"prompt_tokens":10,"completion_tokens":${count},"total_tokens":${count + 10}}}\n\ndata: [DONE]\n\n`;

const server = createServer({ keepAliveTimeout: 600_000 }, async (request, response) => {
  const { content } = (await json(request)).messages.at(-1);
  const text = typeof content === 'string' ? content : content[0].text;
  // A request for a summary ends in a tag, and gets an answer of a usual size.
  const question = text.endsWith('</conversation>') ? questionFor({ tokens: 200 }, 1) : text;
  const [tokens, gapMs, startedAt] = [
    tokensOf(question),
    Number(question.split(' ')[1]),
    performance.now(),
  ];
  response.writeHead(200, { 'content-type': 'text/event-stream' });
  let sent = 0;
  const send = () => {
    // It keeps to its schedule, so any lateness is the contender's.
    while (sent < tokens.length && startedAt + sent * gapMs <= performance.now())
      response.write(chunk({ content: tokens[sent++] }));
    if (sent === tokens.length) response.end(ending(sent));
    else if (!response.destroyed)
      setTimeout(send, Math.max(1, Math.ceil(startedAt + sent * gapMs - performance.now())));
  };
  send();
});
server.listen({ port: 0, host: '127.0.0.1', backlog: 4096 }, () =>
  console.log(`http://127.0.0.1:${server.address().port}`),
);
