// Uses the package as an application would, and prints what it saw. It must then exit by itself.
const globals = () =>
  [globalThis, Reflect, Symbol].flatMap(Reflect.ownKeys).map(String).concat(process.eventNames());
const before = globals();
const { createRunnel } = await import('runnel-server');
const seen = { addedByImport: globals().filter((name) => !before.includes(name)) };

const failure = (promise) =>
  promise.then(
    () => 'none',
    (error) => error.code ?? error.message,
  );
const start = (more) => createRunnel({ port: 0, grpcPort: 0, ephemeral: true, ...more });
const config = { providers: { main: JSON.parse(process.env.PROVIDER) }, log_level: 'silent' };
const broken = { open: () => Promise.reject(new Error('It is down.')) };
const [one, two] = await Promise.all([
  start({ config, authenticate: () => ({ tenant: 'default', userId: 'ann' }) }),
  start({ config: { log_level: 'silent' }, storeAdapters: { broken } }),
]);

const ask = ({ client }) => client.runOnce({ input: 'Hi', wait_ms: 30_000 });
const status = async ({ url }, key) =>
  (await fetch(`${url}/v1/sessions`, { headers: key ? { authorization: `Bearer ${key}` } : {} }))
    .status;
seen.providers = [(await ask(one)).provider, (await ask(two)).provider];
seen.statuses = [await status(one), await status(two), await status(two, one.apiKey)];

const remember = () => failure(one.client.createMemory({ content: 'Tea' }));
seen.overridden = await Promise.all([
  one.settings.override({ features: { memory: false } }, remember),
  remember(),
]);
const other = { providers: { main: { headers: { 'x-scope': 'own' } } } };
await one.settings.override(other, () => ask(one));
await ask(one);

const count = async () => (await one.stores.get('visits')).increment('home');
seen.counts = [await count(), await count()];
await one.stores.configure('visits', { adapter: 'memory' });
seen.counts.push(await count());
await one.stores.reset('visits');
seen.counts.push(await count());

seen.refusals = [
  await failure(one.stores.configure('visits', { adapter: 'redis' })),
  await failure(two.stores.configure('routing', { adapter: 'broken' })),
  await failure(start({ prot: 1 })),
  await failure(start({ providers: {} })),
  (await failure(start({ grpcPort: Number(one.grpc.split(':')[1]) }))).split('; ')[1],
  await failure(start({ config: { limits: { body_bytes: 'many' } } })),
  await failure(start({ config, tools: { odd: { inputSchema: { type: 'string' }, run() {} } } })),
];

await one.stop();
seen.afterStop = (await ask(two)).status;
await Promise.all([one.stop(), two.stop()]);
console.log(JSON.stringify(seen));
