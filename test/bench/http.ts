import { Agent, request } from 'node:http';

// Plain node:http, as the client shares the cores with what it measures.
const agent = new Agent({ keepAlive: true, maxFreeSockets: 1024, timeout: 0 });

export function open(url, { body, key, accept } = {}) {
  const headers = {
    ...(key && { authorization: `Bearer ${key}` }),
    ...(accept && { accept }),
    ...(body && { 'content-type': 'application/json' }),
  };
  return new Promise((resolve, reject) => {
    request(url, { agent, headers, method: body ? 'POST' : 'GET' }, (response) =>
      resolve(response.setEncoding('utf8')),
    )
      .on('error', reject)
      .end(body && JSON.stringify(body));
  });
}

function read(response, onText) {
  return new Promise((resolve, reject) =>
    response.on('data', onText).on('end', resolve).on('error', reject),
  );
}

export async function post(url, options) {
  const response = await open(url, options);
  let text = '';
  await read(response, (more) => (text += more));
  if (response.statusCode >= 300) throw new Error(`${url} answered ${text}`);
  return JSON.parse(text);
}

function textIn({ type, delta, data, choices }) {
  if (type === 'message.delta') return data.text;
  return type === 'text-delta' || type === 'response.output_text.delta'
    ? delta
    : choices?.[0]?.delta.content;
}

/** Reads an SSE answer in Runnel's protocol, the AI SDK's or one of OpenAI's. */
export async function readAnswer(response) {
  const answer = { text: '', firstAt: undefined };
  let rest = '';
  await read(response, (more) => {
    const lines = (rest + more).split('\n');
    rest = lines.pop();
    for (const line of lines) {
      if (!line.startsWith('data: {')) continue;
      const text = textIn(JSON.parse(line.slice(6)));
      if (!text) continue;
      answer.firstAt ??= performance.now();
      answer.text += text;
    }
  });
  if (response.statusCode >= 300) throw new Error(`A turn got ${response.statusCode}: ${rest}`);
  return answer;
}
