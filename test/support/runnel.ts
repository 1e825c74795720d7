import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { Api } from './api';
import { hasPgbouncer, startPooledPostgres } from './pgbouncer';
import { freezePostgres, seedDataFolder } from './postgres';
import { until } from './until';

export const BIN = resolve('apps/cli/bin/runnel.js');
export const SECRET = 'a-secret-for-tests-that-is-long-enough-0001';

export function minimalEnv(more = {}) {
  const { PATH, HOME, RUNNEL_NATS_SERVER, RUNNEL_POSTGRES_BIN } = process.env;
  // The tests start the same bundle hundreds of times.
  const NODE_COMPILE_CACHE = resolve('node_modules/.cache/runnel/compiled');
  return { PATH, HOME, RUNNEL_NATS_SERVER, RUNNEL_POSTGRES_BIN, NODE_COMPILE_CACHE, ...more };
}

/** The variables under which a service's clock is off. */
export function skewedBy(ms) {
  return {
    NODE_OPTIONS: `--import ${pathToFileURL('test/support/skewed-clock.js')}`,
    SKEW_MS: String(ms),
  };
}

export function scratchFolder() {
  return mkdtempSync(join(tmpdir(), 'runnel-test-'));
}

export function isAlive(pid) {
  try {
    process.kill(pid, 0);
    return process.platform !== 'linux' || !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, 'utf8'));
  } catch {
    return false;
  }
}

/** Starts a command, and keeps what it prints. */
export function launch(args, { env = {}, cwd = tmpdir(), command = [process.execPath, BIN] } = {}) {
  const child = spawn(command[0], [...command.slice(1), ...args], { cwd, env: minimalEnv(env) });
  const run = { child, stdout: '', stderr: '', code: undefined };
  for (const name of ['stdout', 'stderr'])
    child[name].setEncoding('utf8').on('data', (text) => (run[name] += text));
  child.on('exit', (code, signal) => (run.exit = code ?? signal));
  run.done = once(child, 'close').then(([code, signal]) =>
    Object.assign(run, { code: code ?? signal }),
  );
  return run;
}

export function cli(args, options) {
  const run = launch(args, options);
  run.child.stdin.end(options?.stdin);
  return run.done;
}

async function ready(run, patienceMs = 90_000) {
  await until(() => run.stdout.includes('\n') || run.code !== undefined, 'it to start', patienceMs);
  if (run.code !== undefined) throw new Error(`It did not start: ${run.stderr}`);
  return JSON.parse(run.stdout);
}

/** `runnel serve`, as its own process. */
export async function serve(service, { env, args = [], port = 0, command }) {
  const run = launch(
    ['serve', service, '--port', String(port), '--grpc-port', '0', '--json', ...args],
    { env, command },
  );
  const stop = async (signal = 'SIGTERM') => {
    run.child.kill(signal);
    run.child.kill('SIGCONT');
    await run.done;
  };
  return { ...(await ready(run)), run, stop };
}

/** `runnel up`, in a folder of its own. */
export class Runnel {
  folder = scratchFolder();
  data = join(this.folder, 'data');
  configFile = join(this.folder, 'runnel.yaml');
  #replicas = [];

  static async up({ config = {}, args = [], env = {}, isPooled = false, data, command } = {}) {
    const runnel = Object.assign(
      new Runnel(),
      { args, command, env: { RUNNEL_SECRET: SECRET, ...env } },
      data && { data },
    );
    if (isPooled && hasPgbouncer) {
      runnel.pooled = await startPooledPostgres(runnel.folder);
      runnel.env.DATABASE_URL = runnel.pooled.url;
    }
    if (!runnel.env.DATABASE_URL && !data && !command) await seedDataFolder(runnel.data);
    runnel.configure(config);
    await runnel.start();
    return runnel;
  }

  configure(config) {
    writeFileSync(this.configFile, JSON.stringify(config));
  }

  async start(patienceMs) {
    const port = this.info ? new URL(this.info.url).port : '0';
    this.run = launch(
      ['up', '--json', '--port', port, '--grpc-port', '0', '--data', this.data, ...this.args],
      { env: this.env, cwd: this.folder, command: this.command },
    );
    this.info = await ready(this.run, patienceMs);
    this.api = new Api(this.info.url, this.info.api_key);
  }

  /** After a restore, lists wait until Postgres has been filled from the log. */
  caughtUp(timeoutMs = 120_000) {
    return until(() => this.run.stderr.includes('Caught up'), 'the catch-up', timeoutMs);
  }

  /** As they are now, after any restarts. */
  get pids() {
    return JSON.parse(readFileSync(join(this.data, 'running.json'), 'utf8')).pids;
  }

  /** A restarted child is at work a moment before the supervisor notes its id. */
  livePid(name) {
    const probe = () => [this.pids[name]].find(isAlive);
    return until(probe, `a live ${name}`);
  }

  get serverEnv() {
    return {
      ...this.env,
      NATS_URL: this.info.nats_url,
      DATABASE_URL: this.info.database_url,
      RUNNEL_CONFIG: this.configFile,
    };
  }

  cli(args, options = {}) {
    return cli(args, {
      ...options,
      cwd: this.folder,
      env: { ...this.env, RUNNEL_DATA: this.data, ...options.env },
    });
  }

  /** A further replica of one service. */
  async serve(service, env = {}) {
    const replica = await serve(service, {
      env: { ...this.serverEnv, RUNNEL_GATEWAY_URL: this.info.gateway_url, ...env },
    });
    this.#replicas.push(replica);
    return { ...replica, api: new Api(replica.url, this.info.api_key) };
  }

  watchSession(session, query = '') {
    return [
      `${this.info.gateway_url}${session.path}/stream${query}`,
      { headers: { authorization: `Bearer ${this.info.api_key}` } },
    ];
  }

  freezePostgres() {
    return freezePostgres(this.pooled?.postgres.process.pid ?? this.pids.postgres);
  }

  async killAll() {
    const pids = [...new Set([this.run.child.pid, ...Object.values(this.pids)])];
    // Frozen first, so that none of them reacts to another's death.
    for (const signal of ['SIGSTOP', 'SIGKILL']) for (const pid of pids) process.kill(pid, signal);
    await until(() => !pids.some(isAlive));
  }

  async stop() {
    await Promise.all(this.#replicas.splice(0).map((replica) => replica.stop('SIGKILL')));
    this.run.child.kill('SIGINT');
    await this.run.done;
  }

  async remove() {
    await this.stop();
    await this.pooled?.stop();
    rmSync(this.folder, { recursive: true, force: true });
  }
}
