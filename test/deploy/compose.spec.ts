import { execFileSync } from 'node:child_process';
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { afterAll, expect, it } from '@jest/globals';
import { freePort } from '@runnel/embedded';
import OpenAI from 'openai';
import { parse } from 'yaml';
import { Api, watchAll } from '../support/api';
import { SERVICES } from '../support/cluster';
import { describeWith } from '../support/needs';
import { withNats } from '../support/nats';
import { startNginx } from '../support/nginx';
import { startCollector } from '../support/otlp';
import { query, startTestPostgres } from '../support/postgres';
import { launch, minimalEnv, scratchFolder, SECRET } from '../support/runnel';
import { canMount, mountSmallDisk } from '../support/small-disk';
import { until } from '../support/until';

const SECRETS = { RUNNEL_SECRET: SECRET, NATS_PASSWORD: 'test', POSTGRES_PASSWORD: 'test' };

describeWith('/usr/bin/docker-compose')('docker-compose.yml', () => {
  const [folder, stops] = [scratchFolder(), []];
  function configOf(env) {
    // An empty file, so that a developer's own .env is not read.
    writeFileSync(join(folder, 'env'), '');
    return parse(
      execFileSync('docker-compose', ['--env-file', join(folder, 'env'), 'config'], {
        env: minimalEnv(env),
        encoding: 'utf8',
        stdio: 'pipe',
      }),
    );
  }
  afterAll(async () => {
    for (const stop of stops.reverse()) await stop();
    rmSync(folder, { recursive: true, force: true });
  });

  it.each(Object.keys(SECRETS))('has no default for %s', (name) => {
    expect(() => configOf({ ...SECRETS, [name]: undefined })).toThrow(name);
  });

  it('checks the health of every service that stays up', () => {
    const unchecked = Object.entries(configOf(SECRETS).services).filter(
      ([, service]) => !service.healthcheck,
    );
    expect(unchecked.map(([name]) => name)).toEqual(['nats-config']);
  });

  (canMount() ? it : it.skip)(
    'ends a NATS whose write has failed, and spares one that is starting',
    async () => {
      const [port, monitor, store] = [await freePort(), await freePort(), join(folder, 'small')];
      const disk = mountSmallDisk(store, 16);
      stops.push(disk.remove);
      const flags = ['-js', '-sd', store, '-a', '127.0.0.1', '-p', port, '-m', monitor];
      const nats = launch(flags.map(String), { command: [process.env.RUNNEL_NATS_SERVER] });
      stops.push(() => (nats.child.kill('SIGKILL'), nats.done));
      const check = async (at) => {
        const script = parse(readFileSync('docker-compose.yml', 'utf8'), { merge: true })
          .services.nats.healthcheck.test[1].replace('wget -qO-', 'curl -sf')
          .replace('8222', at)
          .replaceAll('/dev/shm', folder)
          .replace('kill 1', `kill ${nats.child.pid}`);
        return (await launch([], { command: ['sh', '-c', script] }).done).code;
      };
      // A path that does not exist fails as the check of a server that is still starting does.
      expect(await check(`${monitor}/starting`)).toBe(1);
      await until(async () => (await check(monitor)) === 0);

      await withNats(`nats://127.0.0.1:${port}`, async (manager, connection) => {
        await manager.streams.add({ name: 'LOG', subjects: ['log'] });
        disk.fill();
        connection.publish('log', 'x'.repeat(100_000));
        await connection.flush();
      });
      await until(async () => (await check(monitor)) === 1);
      await until(() => nats.exit !== undefined, 'NATS to end');
    },
  );

  it("runs a turn through its proxy, with each service's command and environment, from the image's files", async () => {
    const { services } = configOf(SECRETS);
    execFileSync(process.execPath, ['deploy/assemble.js', join(folder, 'app')]);
    const [collector, postgres] = [await startCollector(), await startTestPostgres(folder)];
    stops.push(collector.stop, () => postgres.process.stop());
    await query(postgres.url, 'create database runnel');
    const ports = {};
    for (const name of [...SERVICES, 'proxy', 'nats', 'monitor']) ports[name] = await freePort();

    // Only what a container engine would provide is replaced: host names and mounts.
    const places = {
      'nats:4222': `127.0.0.1:${ports.nats}`,
      'postgres:5432': `127.0.0.1:${postgres.port}`,
      'http://jaeger:4318': collector.env.OTEL_EXPORTER_OTLP_ENDPOINT,
      '/etc/runnel/': `${resolve('deploy')}/`,
      '/config/': `${folder}/`,
      '/data': join(folder, 'store'),
      '0.0.0.0': '127.0.0.1',
      8222: ports.monitor,
      'listen 8470': `listen 127.0.0.1:${ports.proxy}`,
      ...Object.fromEntries(SERVICES.map((name) => [`${name}:8470`, `127.0.0.1:${ports[name]}`])),
    };
    const local = (text) =>
      text.replace(new RegExp(Object.keys(places).join('|'), 'g'), (place) => places[place]);
    const start = (
      name,
      args,
      command = [process.execPath, join(folder, 'app/apps/cli/bin/runnel.js')],
    ) => {
      const env = Object.fromEntries(
        Object.entries(services[name].environment ?? {}).map(([key, value]) => [key, local(value)]),
      );
      const run = launch(
        args.map((arg) => local(String(arg))),
        { env, command, cwd: folder },
      );
      stops.push(() => (run.child.kill('SIGKILL'), run.done));
      return run.done;
    };
    const isUp = (name, path) =>
      until(async () => (await fetch(`http://127.0.0.1:${ports[name]}${path}`)).ok, name, 60_000);

    expect(await start('nats-config', services['nats-config'].command)).toMatchObject({ code: 0 });
    start(
      'nats',
      [...services.nats.command, '--addr', '127.0.0.1', '--port', ports.nats],
      [process.env.RUNNEL_NATS_SERVER],
    );
    await isUp('monitor', '/healthz');
    for (const name of SERVICES)
      start(name, [...services[name].command, '--port', ports[name], '--grpc-port', 0]);
    for (const name of SERVICES) await isUp(name, '/readyz');
    const proxy = await startNginx(local(readFileSync('deploy/nginx.conf', 'utf8')), ports.proxy);
    stops.push(proxy.stop);

    const api = new Api(
      proxy.url,
      (await start('command-api', ['keys', 'bootstrap'])).stdout.trim(),
    );
    const run = await api.start(await api.session({ id: 'a/b' }), 'Composed');
    expect([run.stream_url.startsWith(proxy.url), (await watchAll(run.stream_url)).text]).toEqual([
      true,
      expect.stringMatching(/^Composed/),
    ]);
    expect(
      (
        await new OpenAI({ baseURL: `${proxy.url}/v1`, apiKey: api.key }).responses.create({
          input: 'Too',
        })
      ).output_text,
    ).toMatch(/^Too/);
    expect([
      (await api.get('/v1/usage')).data[0].calls,
      (await api.request('GET', '/console/')).status,
      (await api.request('GET', '/metrics')).status,
    ]).toEqual([2, 200, 404]);
    await until(() => collector.trace(run.trace_id).length > 0);
    const doctor = await start('command-api', [
      'doctor',
      '--nats-monitor',
      'http://127.0.0.1:8222',
    ]);
    expect(doctor).toMatchObject({
      code: 0,
      stdout: expect.stringContaining('every append is flushed'),
    });
  }, 180_000);
});
