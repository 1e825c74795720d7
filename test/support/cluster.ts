import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { freePort } from '@runnel/embedded';
import { Api } from './api';
import { startTestNats } from './event-log';
import { withNats } from './nats';
import { startTestPostgres } from './postgres';
import { cli, scratchFolder, SECRET, serve } from './runnel';
import { startProxy } from './tcp-proxy';
import { until } from './until';

export const SERVICES = [
  'command-api',
  'stream-gateway',
  'run-executor',
  'projector',
  'memory',
  'billing',
  'audit',
  'webhooks',
];

/** One process of a service, which reaches each server through a proxy of its own. */
class Replica {
  static async prepare(cluster, service, index) {
    const servers = [...cluster.brokers, cluster.postgres];
    const proxies = await Promise.all(servers.map(({ port }) => startProxy(port)));
    const urls = servers.map(({ url }, at) => proxies[at].reroute(url));
    const port = await cluster.port();
    const env = { ...cluster.env, DATABASE_URL: urls.pop(), NATS_URL: urls.join(',') };
    return Object.assign(new Replica(), {
      service,
      name: `${service}#${index}`,
      proxies,
      port,
      env,
      url: `http://127.0.0.1:${port}`,
      stderr: '',
    });
  }

  /** Until it is up, as a supervisor would. */
  async start() {
    this.process = await until(() => serve(this.service, this), `${this.name} to start`, 120_000);
  }

  get pid() {
    return this.process.pid;
  }

  async stop(signal = 'SIGKILL') {
    await this.process?.stop(signal);
    this.stderr += this.process?.run.stderr ?? '';
    this.process = undefined;
  }

  /** Cuts it off from `nats` or `postgres`, and gives the function that lets it back. */
  isolate(from) {
    const proxies = from === 'nats' ? this.proxies.slice(0, -1) : this.proxies.slice(-1);
    for (const proxy of proxies) Object.assign(proxy, { isRefusing: true }).cut();
    return () => proxies.forEach((proxy) => (proxy.isRefusing = false));
  }
}

/** NATS servers with a copy of the log each, Postgres, and replicas of each service. */
export class Cluster {
  folder = scratchFolder();
  brokers = [];
  replicas = [];
  #ports = new Set();

  constructor(brokerCount = 3) {
    this.brokerCount = brokerCount;
  }

  async start(config, counts) {
    const file = join(this.folder, 'runnel.yaml');
    writeFileSync(file, JSON.stringify({ ...config, log: { replicas: this.brokerCount } }));
    this.env = { RUNNEL_SECRET: SECRET, RUNNEL_CONFIG: file };
    await this.#startServers();
    const env = { ...this.env, NATS_URL: this.natsUrl, DATABASE_URL: this.postgres.url };
    const { stdout, stderr, code } = await cli(['keys', 'bootstrap'], { env });
    if (code !== 0) throw new Error(stderr);
    this.key = stdout.trim();
    for (const service of SERVICES)
      for (let index = 0; index < counts(service); index++)
        this.replicas.push(await Replica.prepare(this, service, index));
    await Promise.all(this.replicas.map((replica) => replica.start()));
    this.apis = this.of('command-api').map(({ url }) => new Api(url, this.key));
  }

  get natsUrl() {
    return this.brokers.map(({ url }) => url).join(',');
  }

  of(service) {
    return this.replicas.filter((replica) => replica.service === service);
  }

  async port() {
    const port = await freePort();
    return this.#ports.has(port) ? this.port() : (this.#ports.add(port), port);
  }

  /** Resolves when every stream has a leader, and all its followers are current. */
  isWhole() {
    const check = async (manager) =>
      (await Array.fromAsync(manager.streams.list())).every(
        ({ cluster }) =>
          this.brokerCount === 1 ||
          (cluster?.leader &&
            cluster.replicas?.filter(({ current, offline }) => current && !offline).length ===
              this.brokerCount - 1),
      );
    return until(() => withNats(this.natsUrl, check), 'current copies of each stream', 90_000);
  }

  async remove() {
    await Promise.all(this.replicas.map((replica) => replica.stop()));
    for (const { proxies } of this.replicas) for (const proxy of proxies) proxy.stop();
    await Promise.all([
      ...this.brokers.map(({ process }) => process.stop('SIGKILL')),
      this.postgres?.process.stop(),
    ]);
    rmSync(this.folder, { recursive: true, force: true });
  }

  async #startServers() {
    const routes = [];
    while (routes.length < this.brokerCount) routes.push(`127.0.0.1:${await this.port()}`);
    for (const [index, listen] of routes.entries()) {
      // Without `no_advertise`, clients would learn the way round their proxies.
      const cluster = {
        name: 'test',
        listen,
        routes: routes.map((route) => `nats://${route}`),
        no_advertise: true,
      };
      const options = {
        flush: true,
        preferredPort: await this.port(),
        extra: { server_name: `n${index}`, ...(routes.length > 1 && { cluster }) },
      };
      this.brokers.push(await startTestNats(join(this.folder, `nats${index}`), options));
    }
    this.postgres = await startTestPostgres(this.folder, { preferredPort: await this.port() });
  }
}
