import { rmSync } from 'node:fs';
import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { freePort, Supervised } from '@runnel/embedded';
import { startTestPostgres } from '../support/postgres';
import { Runnel, scratchFolder } from '../support/runnel';
import { questionFor, tokensOf } from './answers';
import { open, post, readAnswer } from './http';

export function startProgram(name, env = {}) {
  const args = [fileURLToPath(new URL(`programs/${name}.mjs`, import.meta.url))];
  const options = { env: { NODE_ENV: 'production', ...env } };
  return new Supervised({
    name,
    command: process.execPath,
    args,
    options,
    ready: /^http/,
    sharesStderr: true,
    stopSignal: 'SIGKILL',
  }).start();
}

let turns = 0;

/** Times one turn, whose text must be right. `ask` gives the response that streams it. */
function timed(ask) {
  return async (shape, ...more) => {
    const [question, startedAt] = [questionFor(shape, ++turns), performance.now()];
    const { text, firstAt } = await readAnswer(await ask(question, ...more));
    if (text !== tokensOf(question).join(''))
      throw new Error(`A wrong answer to "${question}": ${text.slice(0, 200)}`);
    return { firstMs: firstAt - startedAt, totalMs: performance.now() - startedAt };
  };
}

const chat = ({ readyLine }) =>
  timed((text, id = `chat${turns}`) => open(`${readyLine}/chat`, { body: { id, text } }));

export async function startRunnel(providerUrl, args = [], config = {}, command = undefined) {
  const main = {
    type: 'openai-chat',
    base_url: providerUrl,
    api_key: 'none',
    model: 'bench',
    price: { input: 3, output: 15 },
  };
  // 0.1.0 knows no context_window.
  const providers = { main, ...(!command && { small: { ...main, context_window: 8000 } }) };
  const runnel = await Runnel.up({ config: { providers, ...config }, args, command });
  // Its log is read, as a collector would, and not kept.
  runnel.run.child.stderr.removeAllListeners('data').resume();
  const start = (input, path = '/v1', options = {}) =>
    post(`${runnel.info.url}${path}/runs`, {
      key: runnel.info.api_key,
      body: { input, ...options },
    });
  const stream = (path, body) =>
    open(runnel.info.url + path, { key: runnel.info.api_key, accept: 'text/event-stream', body });
  return {
    runnel,
    start,
    stream,
    newChat: async () => (await runnel.api.session()).path,
    get pids() {
      return [runnel.run.child.pid];
    },
    turn: timed((input, path = '/v1', options = {}) =>
      stream(`${path}/runs`, { input, ...options }),
    ),
    stop: () => runnel.remove(),
  };
}

/** Runnel, asked in another way. */
const asked = (ask, command) => async (url) => {
  const contender = await startRunnel(url, [], {}, command);
  return {
    pids: contender.pids,
    stop: contender.stop,
    turn: timed((input) => ask(contender, input)),
  };
};

const inTwoRequests = async ({ start }, input) => open((await start(input)).stream_url);

/** `RUNNEL_BENCH_OTHER` names another built checkout, such as a release's, to race against. */
const OTHER = process.env.RUNNEL_BENCH_OTHER && [
  process.execPath,
  resolve(process.env.RUNNEL_BENCH_OTHER, 'apps/cli/bin/runnel.js'),
];

/** Each gives `pids`, `turn` and `stop`. One that keeps chats also gives `newChat`, whose answer `turn` takes. */
export const CONTENDERS = {
  async bare(PROVIDER_URL) {
    const app = await startProgram('bare', { PROVIDER_URL });
    return { pids: [app.pid], turn: chat(app), stop: () => app.stop() };
  },

  /** Its Postgres is set up as Runnel's is, so no commit waits for the disk; nor does its Redis save. */
  async usual(PROVIDER_URL) {
    const [folder, port] = [scratchFolder(), await freePort()];
    const postgres = await startTestPostgres(folder, { durable: true });
    const args = ['--port', String(port), '--bind', '127.0.0.1', '--save', '', '--dir', folder];
    const redis = await new Supervised({
      name: "Debian's redis-server",
      command: 'redis-server',
      args,
      options: { env: { PATH: process.env.PATH } },
      ready: /Ready to accept/,
      stopSignal: 'SIGKILL',
    }).start();
    const app = await startProgram('usual', {
      PROVIDER_URL,
      DATABASE_URL: postgres.url,
      REDIS_URL: `redis://127.0.0.1:${port}`,
    });
    const processes = [app, redis, postgres.process];
    return {
      pids: processes.map(({ pid }) => pid),
      turn: chat(app),
      newChat: () => `kept${++turns}`,
      async stop() {
        for (const one of processes) await one.stop();
        rmSync(folder, { recursive: true, force: true });
      },
    };
  },

  runnel: (url) => startRunnel(url),
  split: (url) => startRunnel(url, ['--split']),
  /** Its cache holds only the chats in hand, so a twentieth turn first reads its chat from Postgres. */
  uncached: (url) => startRunnel(url, [], { log: { cache_bytes: 8 * 2 ** 20 } }),
  'two-requests': asked(inTwoRequests),
  completions: asked(({ stream }, content) =>
    stream('/v1/chat/completions', {
      model: 'default',
      stream: true,
      messages: [{ role: 'user', content }],
    }),
  ),
  responses: asked(({ stream }, input) =>
    stream('/v1/responses', { model: 'default', stream: true, input }),
  ),
  ...(OTHER && {
    other: (url) => startRunnel(url, [], {}, OTHER),
    'other-two-requests': asked(inTwoRequests, OTHER),
  }),
};
