import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, it } from '@jest/globals';
import { Api } from '../support/api';
import { SERVICES } from '../support/cluster';
import { startTestNats } from '../support/event-log';
import { startTestPostgres } from '../support/postgres';
import { MockProvider } from '../support/provider/mock-provider';
import { cli, scratchFolder, SECRET, serve } from '../support/runnel';
import { until } from '../support/until';

/** A checkout of 0.1.0 after `npm ci`. */
const RELEASE = process.env.RUNNEL_RELEASE;

(RELEASE ? describe : describe.skip)('the services of 0.1.0, under load', () => {
  it('keep each new service from starting, and leave no run open once all are replaced', async () => {
    await using stops = new AsyncDisposableStack();
    const folder = scratchFolder();
    stops.defer(() => rmSync(folder, { recursive: true, force: true }));
    const [nats, postgres, provider] = [
      await startTestNats(join(folder, 'nats')),
      await startTestPostgres(folder),
      await MockProvider.start(),
    ];
    for (const server of [nats.process, postgres.process, provider])
      stops.defer(() => server.stop());
    provider.answer = (call) => sleep(400).then(() => call.text('Done').finish());
    const config = join(folder, 'runnel.yaml');
    writeFileSync(
      config,
      JSON.stringify({ providers: { main: provider.config() }, executor: { drain_ms: 0 } }),
    );
    const env = {
      NATS_URL: nats.url,
      DATABASE_URL: postgres.url,
      RUNNEL_SECRET: SECRET,
      RUNNEL_CONFIG: config,
    };
    const command = [process.execPath, join(RELEASE, 'apps/cli/bin/runnel.js')];
    const key = (await cli(['keys', 'bootstrap'], { env, command })).stdout.trim();
    async function start(names, options) {
      const replicas = await Promise.all(names.map((name) => serve(name, { env, ...options })));
      for (const replica of replicas) stops.defer(() => replica.stop('SIGKILL'));
      return replicas;
    }
    const old = await start(
      SERVICES.filter((name) => name !== 'webhooks'),
      { command },
    );

    const runs = [];
    const load = (async () => {
      const api = new Api(old[0].url, key);
      for (;;) {
        const session = await api.session();
        // Those behind the first wait in their session's queue.
        for (let n = 0; n < 3; n++) runs.push(await api.start(session, 'Hi'));
        await sleep(50);
      }
    })().catch(() => {});
    for (const name of SERVICES)
      expect(await cli(['serve', name, '--port', '0', '--grpc-port', '0'], { env })).toMatchObject({
        code: 1,
        stderr: expect.stringContaining('cannot run side by side'),
      });
    // The executor goes first, so that runs wait in its durable while the command API takes more.
    await old[2].stop('SIGKILL');
    const before = runs.length;
    await until(() => runs.length > before + 100);
    await Promise.all(old.map((replica) => replica.stop()));
    await load;

    const api = new Api((await start(SERVICES))[0].url, key);
    const statuses = new Set();
    for (const run of runs) statuses.add((await api.ended(run)).status);
    expect([...statuses]).toEqual(['completed']);
    expect((await until(() => api.get('/v1/usage'))).data[0].calls).toBeGreaterThanOrEqual(
      runs.length,
    );
    expect((await until(() => api.get('/v1/audit/verify'))).valid).toBe(true);
  }, 300_000);
});
