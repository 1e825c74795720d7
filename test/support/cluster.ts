import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { freePort } from '@runnel/embedded';
import { Api } from './api';
import { startTestNats } from './event-log';
import { withNats } from './nats';
import { startTestPostgres } from './postgres';
import { cli, scratchFolder, SECRET, serve } from './runnel';
import { mountSmallDisk } from './small-disk';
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
  static async prepare(cluster, service, index, own) {
    const servers = [...cluster.brokers, cluster.postgres];
    const proxies = await Promise.all(servers.map(({ port }) => startProxy(port)));
    const urls = servers.map(({ url }, at) => proxies[at].reroute(url));
    const port = await cluster.port();
    const env = { ...cluster.env, ...own, DATABASE_URL: urls.pop(), NATS_URL: urls.join(',') };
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

  /** Leaves it only the way to one NATS server, and gives the function that lets it reach all again. */
  async confineTo(index) {
    const others = this.proxies.slice(0, -1).filter((_, at) => at !== index);
    for (const proxy of others) Object.assign(proxy, { isRefusing: true }).cut();
    await until(
      async () => this.proxies[index].connections() > 0 && (await fetch(`${this.url}/readyz`)).ok,
      `${this.name} to move`,
    );
    return () => others.forEach((proxy) => (proxy.isRefusing = false));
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
  said = [];
  #ports = new Set();
  /** The way from each server to each other. */
  #routes = [];

  /** With `diskMegabytes`, each server has a small disk of its own, and is restarted after a failed write. */
  constructor(brokerCount = 3, diskMegabytes = 0) {
    Object.assign(this, { brokerCount, diskMegabytes });
  }

  async start(config, counts, envOf = () => ({})) {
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
        this.replicas.push(await Replica.prepare(this, service, index, envOf(service, index)));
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

  /** The index of the server that leads the log. */
  leader() {
    return until(() =>
      withNats(
        this.natsUrl,
        async ({ streams }) => (await streams.info('RUNNEL_LOG')).cluster.leader,
      ),
    ).then((name) => Number(name.slice(1)));
  }

  /** Silently drops all that passes between one server and the others, and gives the function that ends that. */
  partition(index) {
    const proxies = this.#routesOf(index);
    const set = (filter, isRefusing) =>
      proxies.map((proxy) => Object.assign(proxy, { up: filter, down: filter, isRefusing }));
    set(() => undefined, true);
    return () => set((bytes) => bytes, false).forEach((proxy) => proxy.cut());
  }

  /**
   * Keeps the streams' elections from one server while requests still reach it, and gives the function that ends that.
   * It then stays a leader beside its successor for some seconds, as it does for a moment when a partition ends.
   */
  depose(index) {
    const set = (filter) =>
      this.#routesOf(index).map((proxy) => Object.assign(proxy, { up: filter, down: filter }));
    set((bytes) =>
      Buffer.from(
        bytes.toString('latin1').replaceAll(/(MSG (?:\S+ )?\$NRG\.(?:AE|V)\.)S-/g, '$1X-'),
        'latin1',
      ),
    );
    return () => set((bytes) => bytes);
  }

  #routesOf(index) {
    return this.#routes
      .filter(({ from, to }) => from === index || to === index)
      .map(({ proxy }) => proxy);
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
    for (const { proxy } of this.#routes) proxy.stop();
    for (const { disk } of this.brokers) disk?.remove();
    rmSync(this.folder, { recursive: true, force: true });
  }

  async #startServers() {
    const routes = [];
    while (routes.length < this.brokerCount) routes.push(`127.0.0.1:${await this.port()}`);
    // A server that learnt another's own address would find the way round the proxies, so it is told of one that refuses.
    const nowhere = Object.assign(await startProxy(0), { isRefusing: true });
    this.#routes.push({ proxy: nowhere });
    for (const [index, listen] of routes.entries()) {
      for (const [to, route] of routes.entries())
        if (to !== index)
          this.#routes.push({ from: index, to, proxy: await startProxy(route.split(':')[1]) });
      // Without `no_advertise`, clients would learn the way round their proxies too.
      const cluster = {
        name: 'test',
        listen,
        advertise: `127.0.0.1:${nowhere.port}`,
        routes: this.#routes
          .filter(({ from }) => from === index)
          .map(({ proxy }) => `nats://127.0.0.1:${proxy.port}`),
        no_advertise: true,
      };
      const folder = join(this.folder, `nats${index}`);
      const disk = this.diskMegabytes > 0 ? mountSmallDisk(folder, this.diskMegabytes) : undefined;
      if (disk && this.brokerCount === 1) this.env.RUNNEL_NATS_FOLDER = folder;
      const options = {
        flush: true,
        observer: disk && {
          onChange: (_name, message) =>
            this.said.push(`${new Date().toISOString()} n${index}: ${message}`),
        },
        preferredPort: await this.port(),
        extra: { server_name: `n${index}`, ...(routes.length > 1 && { cluster }) },
      };
      this.brokers.push({ ...(await startTestNats(folder, options)), disk });
    }
    this.postgres = await startTestPostgres(this.folder, { preferredPort: await this.port() });
  }
}
