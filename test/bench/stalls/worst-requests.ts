import { fileURLToPath } from 'node:url';
import { OPERATION_LIST, placeOf } from '@runnel/contracts';
import {
  fieldNumber,
  grpcClient,
  jsonGrpcClient,
  structOfNulls,
  wireField,
} from '../../support/grpc';
import { MockProvider } from '../../support/provider/mock-provider';
import { Runnel } from '../../support/runnel';
import { idle } from '../measure';
import { CASES, JUNK, OTHER_CASES } from './cases';
import { BODY, escaped, filled, objects, texts } from './shapes';

const LIMIT_MS = 250;
const PROBE = fileURLToPath(new URL('programs/stall-probe.mjs', import.meta.url));

/** One instance with a heap of 512 MB, and the longest turn of its event loop during each request. */
class Target {
  findings = [];

  static async start() {
    const target = new Target();
    target.provider = await MockProvider.start();
    target.provider.answer = (call) =>
      (call.input === 'Wait' && call.results.length === 0
        ? call.tool('a', {}, 'c')
        : call.text('Read')
      ).finish();
    target.runnel = await Runnel.up({
      config: {
        providers: {
          main: target.provider.config('openai-chat', { price: { input: 1, output: 1 } }),
          claude: target.provider.config('anthropic', { model: 'claude-opus-5' }),
        },
        log_level: 'error',
      },
      env: { NODE_OPTIONS: `--max-old-space-size=512 --import=${PROBE}` },
    });
    target.grpc = jsonGrpcClient(target.runnel.info.grpc);
    return target;
  }

  /** Each operation gets a tenant of its own, so that what one stores is no burden on the next. */
  async tenant(name) {
    const tenant = name.replace(/\W/g, '');
    const api = this.runnel.api.as(
      (
        await this.runnel.api.post('/v1/keys', {
          tenant,
          scopes: ['admin'],
        })
      ).key,
    );
    // A prepaid run also has its input estimated.
    await api.post(`/v1/accounts/${tenant}/credits`, { amount_usd: '1000000' });
    await api.ok('PUT', '/v1/prompts/loop', { template: '{% for i in (1..n) %}x{% endfor %}' });
    await api.ok('PUT', '/v1/prompts/plain', { template: 'Hello' });
    return api;
  }

  /** The work that a request sets off counts too, so this waits until the process is quiet. */
  async measure(name, send) {
    const { run } = this.runnel;
    run.stderr = '';
    const outcome = await send().catch((error) => error.cause?.code ?? error.message);
    await idle([run.child.pid], 20_000, 100);
    if (run.exit !== undefined)
      throw new Error(`${name} killed the process: ${run.stderr.slice(-2000)}`);
    const stalls = Array.from(run.stderr.matchAll(/^stall (\d+) (\d+)/gm));
    const [ms, cpuMs] = [1, 2].map((group) =>
      Math.max(0, ...stalls.map((stall) => Number(stall[group]))),
    );
    const finding = {
      ms,
      cpuMs,
      outcome,
      text: `${ms} ms, ${cpuMs} ms of CPU: ${name} (${outcome})`,
    };
    this.findings.push(finding);
    this.provider.reset();
    if (ms > LIMIT_MS / 2) console.error(finding.text);
  }

  async stop() {
    this.grpc.close();
    await Promise.all([this.runnel.remove(), this.provider.stop()]);
  }
}

/** Fresh resources for an operation's path to name. */
async function targetsFor(api, { path }) {
  const ids = {
    agent_id: 'a',
    prompt_id: 'a',
    provider_id: 'main',
    account_id: 'a',
    user_id: 'a',
    key_id: 'a',
    consumer_id: 'a',
    ref: 'a',
  };
  if (path.includes('{session_id}')) ids.session_id = (await api.session()).id;
  if (path.includes('{memory_id}'))
    ids.memory_id = (await api.post('/v1/memories', { content: 'a' })).id;
  if (path.includes('{file_id}'))
    ids.file_id = (
      await api.post('/v1/files', { filename: 'a.txt', data: 'YWFh'.repeat(BODY / 4) })
    ).id;
  if (path.includes('{run_id}'))
    ids.run_id = (await api.once('Wait', { tools: [{ name: 'a' }] })).id;
  return Object.fromEntries(Object.entries(ids).filter(([field]) => path.includes(`{${field}}`)));
}

function httpRequest(api, operation, input) {
  const { query = [], body = [] } = Object.groupBy(Object.entries(input), ([field]) =>
    placeOf(operation, field),
  );
  const path = `${operation.path.replace(/\{(\w+)\}/g, (_, field) => input[field])}?${new URLSearchParams(query)}`;
  return plainRequest(
    api,
    operation.method,
    path,
    body.length > 0 ? Object.fromEntries(body) : undefined,
  );
}

/** The body is made beforehand, and the answer is not parsed, since this process shares the cores. */
function plainRequest({ url, key }, method, path, fields) {
  const body = fields && Buffer.from(JSON.stringify(fields));
  return async () => {
    const response = await fetch(url + path, {
      method,
      body,
      headers: { authorization: `Bearer ${key}`, 'idempotency-key': `${Math.random()}` },
    });
    await response.arrayBuffer();
    return response.status;
  };
}

function grpcRequest({ grpc }, api, name, input) {
  const bytes = Buffer.isBuffer(input)
    ? input
    : grpc.encode(name, JSON.parse(JSON.stringify(input)));
  return async () => (await grpc.send(api.key, name, bytes)).code ?? 'ok';
}

/** A session as large as its limit lets it grow, with one run that holds the most values. */
async function hugeSession(api) {
  const session = await api.session({ context: objects(19_900)['many keys']() });
  const run = await api.turn(session, texts().escapes());
  await api.turn(session, 'Hi', { response_schema: objects()['many values']() });
  for (const text of [texts().wide, texts().words]) await api.turn(session, text());
  return { session_id: session.id, run_id: run.id };
}

async function sendCases(target, name, operation) {
  const api = await target.tenant(name);
  const fresh = () => targetsFor(api, operation);
  for (const [shape, make] of CASES[name] ?? []) {
    for (const protocol of ['HTTP', 'gRPC']) {
      const ids =
        shape === 'a huge session'
          ? { session_id: (await hugeSession(api)).session_id }
          : await fresh();
      const input = {
        ...ids,
        ...make(),
        ...('wait_ms' in operation.input.shape && { wait_ms: 60_000 }),
      };
      let send;
      try {
        send =
          protocol === 'HTTP'
            ? httpRequest(api, operation, input)
            : grpcRequest(target, api, name, input);
      } catch {
        // Protobuf cannot say what is not of the field's type.
        continue;
      }
      await idle([target.runnel.run.child.pid], 20_000, 100);
      await target.measure(`${name} over ${protocol}, ${shape}`, send);
    }
  }
  const isRead = operation.method === 'GET' || operation.method === 'DELETE';
  const longQuery = [['a long query', () => ({ limit: `${'1'.repeat(15_000)}x` })]];
  for (const [shape, make] of isRead ? longQuery : JUNK)
    await target.measure(
      `${name} over HTTP, ${shape}`,
      httpRequest(api, operation, { ...(await fresh()), ...make() }),
    );
  const unknownFields = Buffer.alloc(BODY, Buffer.of(0xf8, 0x7f, 0x01));
  await target.measure(
    `${name} over gRPC, unknown fields`,
    grpcRequest(target, api, name, unknownFields),
  );
  await target.measure(
    `${name} over gRPC, one long field`,
    grpcRequest(target, api, name, wireField(1, Buffer.from(filled('a', BODY)))),
  );
  if ('metadata' in operation.input.shape)
    await target.measure(
      `${name} over gRPC, three million values`,
      grpcRequest(
        target,
        api,
        name,
        wireField(fieldNumber(name, 'metadata'), structOfNulls(3_000_000)),
      ),
    );
}

async function readLargeData(target) {
  const api = await target.tenant('reads');
  const ids = await hugeSession(api);
  for (let at = 0; at < 12; at++) await api.session({ context: { a: filled('a', BODY) } });
  for (let at = 0; at < 40; at++)
    await api.once('Hi', { metadata: objects(19_900, 2_000_000)['many keys']() });
  for (let at = 0; at < 100; at++)
    await api.post('/v1/memories', { content: filled('tea ', 240_000) });
  await idle([target.runnel.run.child.pid], 120_000);
  for (const [name, operation] of OPERATION_LIST.filter(([, { method }]) => method === 'GET')) {
    const { shape } = operation.input;
    const named = Object.entries(ids).filter(([field]) => operation.path.includes(field));
    const input = {
      ...(await targetsFor(api, operation)),
      ...Object.fromEntries(named),
      ...('limit' in shape && { limit: 1000 }),
      ...('include' in shape && { include: ['events'] }),
    };
    await target.measure(`${name} over HTTP, large data`, httpRequest(api, operation, input));
    await target.measure(`${name} over gRPC, large data`, grpcRequest(target, api, name, input));
  }
  const response = `/v1/responses/${ids.run_id.replace('run_', 'resp_')}`;
  const paths = [
    `/v1/ai-sdk/chat/${ids.session_id}`,
    `/v1/ai-sdk/chat/${ids.session_id}/stream`,
    `/v1/conversations/${ids.session_id}/items`,
    response,
    `${response}?stream=true`,
    `/v1/runs/${ids.run_id}/stream`,
    '/v1/models',
    '/openapi.json',
    '/asyncapi.json',
    '/metrics',
  ];
  for (const path of paths)
    await target.measure(
      `GET ${path.replace(/(ses|run|resp)_[\w-]+/, 'ID')}, large data`,
      plainRequest(api, 'GET', path),
    );
  const client = grpcClient(target.runnel.info.grpc);
  await target.measure(
    'StreamEvents, large data',
    async () => (await Array.fromAsync(client.stream(api.key, { run_id: ids.run_id }))).length,
  );
  client.close();
  await target.measure(
    'ForkSession, large data',
    plainRequest(api, 'POST', `/v1/sessions/${ids.session_id}/fork`),
  );
  const forkable = await api.session();
  await api.turn(forkable, escaped(BODY - 65_536));
  await target.measure(
    'ForkSession, the largest',
    plainRequest(api, 'POST', `${forkable.path}/fork`),
  );
  await target.measure(
    'EraseSession, large data',
    plainRequest(api, 'DELETE', `/v1/sessions/${ids.session_id}`),
  );
  await target.measure(
    'ClearMemories, large data',
    plainRequest(api, 'POST', '/v1/memories/clear'),
  );
}

/** `only` narrows it to the operations and routes whose names match, or to `reads`. */
export async function* worstRequests(only = /./) {
  const target = await Target.start();
  try {
    for (const [name, operation] of OPERATION_LIST.filter(([one]) => only.test(one)))
      await sendCases(target, name, operation);
    for (const [path, cases] of Object.entries(OTHER_CASES).filter(([one]) => only.test(one))) {
      const api = await target.tenant(path);
      for (const [shape, make] of [...cases, ...JUNK])
        await target.measure(`POST ${path}, ${shape}`, plainRequest(api, 'POST', path, make()));
    }
    if (only.test('reads')) await readLargeData(target);
  } finally {
    await target.stop();
  }
  const findings = target.findings.toSorted((a, b) => b.ms - a.ms);
  const over = findings.filter(({ ms }) => ms > LIMIT_MS);
  const failed = findings.filter(({ outcome }) =>
    /^(5\d\d|internal|unavailable|E[A-Z]+|UND_.*)$/.test(outcome),
  );
  yield `${findings.length} requests, of which ${over.length} held the main thread for over ${LIMIT_MS} ms and ${failed.length} failed without a refusal`;
  yield `the most CPU in one turn is ${Math.max(...findings.map(({ cpuMs }) => cpuMs))} ms`;
  for (const { text } of [...findings.slice(0, Math.max(5, over.length)), ...failed]) yield text;
  if (over.length + failed.length > 0) process.exitCode = 1;
}
