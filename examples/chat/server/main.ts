import { createServer } from 'node:http';
import { json, text } from 'node:stream/consumers';
import { build } from 'esbuild';
import { createRunnel } from 'runnel-server';
import { identityProvider, tokenFor } from './sign-in.ts';
import { installTool } from './tool.ts';

const { PORT = '3000', RUNNEL_PORT = '8470', MODEL } = process.env;
const origin = `http://127.0.0.1:${PORT}`;

const runnel = await createRunnel({
  port: Number(RUNNEL_PORT),
  grpcPort: 0,
  model: MODEL,
  config: {
    // The offline model has a price here, so that the balance moves.
    providers: MODEL ? {} : { echo: { type: 'echo', price: { input: 30, output: 150 } } },
    auth: { jwt: [identityProvider] },
    cors: { origins: [origin, `http://localhost:${PORT}`] },
    allowed_webhook_urls: [`${origin}/tools`],
    billing: { starting_credit_usd: '5' },
    user_tokens: { strict: true },
    log_level: 'warn',
  },
});
const runTool = await installTool(runnel.client, `${origin}/tools`);

const { outputFiles } = await build({
  entryPoints: ['web/index.html', 'web/app.tsx', 'web/style.css'],
  loader: { '.html': 'copy' },
  define: { RUNNEL_URL: JSON.stringify(runnel.url) },
  outdir: '/',
  bundle: true,
  minify: true,
  write: false,
});
const TYPES = { '/': 'text/html', '/app.js': 'text/javascript', '/style.css': 'text/css' };

const server = createServer(async (request, response) => {
  const { url = '/', method, headers } = request;
  const send = (type: string, body: unknown): void =>
    void response.setHeader('content-type', `${type}; charset=utf-8`).end(body);
  try {
    if (method === 'POST' && url === '/sign-in')
      return send('text/plain', await tokenFor(await json(request)));
    if (method === 'POST' && url === '/tools')
      return send('text/plain', runTool(await text(request), headers));
    const file = outputFiles.find(({ path }) => path === (url === '/' ? '/index.html' : url));
    if (file) send(TYPES[url as keyof typeof TYPES] ?? 'text/html', file.contents);
    else response.writeHead(404).end();
  } catch (error) {
    response.writeHead(400).end((error as Error).message);
  }
}).listen(Number(PORT), '127.0.0.1', () => console.log(`The chat is at ${origin}`));

for (const signal of ['SIGINT', 'SIGTERM'])
  process.once(signal, () => void runnel.stop().then(() => process.exit()));
server.on('error', (error) => {
  console.error(`Cannot listen (${error.message}). Set PORT to a free port.`);
  void runnel.stop().then(() => process.exit(1));
});
