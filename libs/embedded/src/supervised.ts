import { spawn, type ChildProcess, type SpawnOptions } from 'node:child_process';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf, StartupError } from '@runnel/contracts';
import { cpuMsOf } from './processes';

export interface ChildSpec {
  name: string;
  command: string;
  args: string[];
  options: SpawnOptions;
  /** The line of output by which the child says that it is ready. */
  ready: RegExp;
  /** The child writes to our stderr, which is not searched for that line. */
  sharesStderr?: boolean;
  stopSignal: NodeJS.Signals;
  stopTimeoutMs?: number;
  beforeStart?(): Promise<void>;
  onLine?: (line: string) => void;
  /** A child that is not ready is killed once it has done no work for this long. */
  patienceMs?: number;
}

export interface Observer {
  /** A child has died, is in trouble, or has been started again. */
  onChange(name: string, message: string): void;
}

const PATIENCE_MS = 120_000;
/** A process that only waits uses less of a core than this. */
const WORKING_SHARE = 0.01;
const MAX_RESTART_PAUSE_MS = 5000;

/** A child process that is restarted when it dies, and does not outlive this process. */
export class Supervised {
  private child: ChildProcess | undefined;
  private exited: Promise<unknown> = Promise.resolve();
  private stopping = false;
  /** The line by which the child last said that it was ready. */
  readyLine = '';

  constructor(
    private readonly spec: ChildSpec,
    private readonly observer?: Observer,
  ) {}

  get pid(): number | undefined {
    return this.child?.pid;
  }

  /** Without an observer, a child that dies stays dead until `start` is called again. */
  async start(): Promise<this> {
    this.stopping = false;
    await this.launch();
    if (this.observer) void this.supervise(this.observer);
    return this;
  }

  async stop(how = this.spec.stopSignal): Promise<void> {
    this.stopping = true;
    const { child } = this;
    child?.kill(how);
    if (process.platform !== 'win32') child?.kill('SIGCONT');
    const late = setTimeout(() => child?.kill('SIGKILL'), this.spec.stopTimeoutMs ?? 5000);
    await this.exited;
    clearTimeout(late);
  }

  /** Kills the child, so that it writes nothing more, and leaves it to be restarted. */
  crash(): void {
    this.child?.kill('SIGKILL');
  }

  private async supervise(observer: Observer): Promise<void> {
    const { name } = this.spec;
    for (let failures = 0; ; failures++) {
      const since = performance.now();
      await this.exited;
      if (performance.now() - since > 2000) failures = 0;
      if (this.isStopping()) return;
      observer.onChange(name, `${name} has stopped, and is being restarted`);
      await sleep(Math.min(MAX_RESTART_PAUSE_MS, 100 * 2 ** failures));
      const outcome = await this.launch().then(() => `${name} is running again`, messageOf);
      if (!this.isStopping()) observer.onChange(name, outcome);
    }
  }

  /** After a crash NATS reads its whole log, which takes as long as the log is large. */
  private killWhenStuck(child: ChildProcess): NodeJS.Timeout {
    const { name, patienceMs = PATIENCE_MS } = this.spec;
    let usedMs = 0;
    return setInterval(() => {
      const before = usedMs;
      usedMs = cpuMsOf(child.pid ?? 0);
      if (usedMs - before < patienceMs * WORKING_SHARE) child.kill('SIGKILL');
      else this.observer?.onChange(name, `${name} is still starting`);
    }, patienceMs);
  }

  private isStopping(): boolean {
    return this.stopping;
  }

  private async launch(): Promise<void> {
    const { name, command, args, options, ready, sharesStderr } = this.spec;
    await this.spec.beforeStart?.();
    if (this.stopping) throw new StartupError(`${name} was stopped while it started`);
    // The child gets its own process group, so that Ctrl-C reaches only us, and we stop things in
    // order.
    const child = spawn(command, args, {
      ...options,
      detached: process.platform !== 'win32',
      stdio: ['ignore', 'pipe', sharesStderr ? 'inherit' : 'pipe'],
    });
    this.child = child;
    const guardian = guard(child, this.spec.stopSignal);
    const lastLines: string[] = [];
    const isReady = Promise.withResolvers<boolean>();
    this.exited = new Promise((resolve) => {
      child.once('exit', resolve).on('error', (error) => {
        lastLines.push(error.message);
        if (child.pid === undefined) resolve(undefined);
      });
    }).then(() => {
      guardian?.kill('SIGKILL');
      // The child's last lines may still be in the pipe.
      setTimeout(isReady.resolve, 50, false);
    });
    for (const input of [child.stdout, child.stderr].filter((stream) => stream !== null)) {
      createInterface({ input }).on('line', (line) => {
        if (lastLines.push(line.slice(0, 300)) > 3) lastLines.shift();
        this.spec.onLine?.(line);
        if (!ready.test(line)) return;
        this.readyLine = line;
        isReady.resolve(true);
      });
    }
    const watch = this.killWhenStuck(child);
    const started = await isReady.promise;
    clearInterval(watch);
    if (!started) throw new StartupError([`${name} did not start`, ...lastLines].join(': '));
  }
}

/** A shell that waits on a pipe from us. If we are killed outright, it stops the child. */
function guard({ pid }: ChildProcess, how: NodeJS.Signals): ChildProcess | undefined {
  if (pid === undefined || process.platform === 'win32') return undefined;
  const script = `read _; kill -s ${how.slice(3)} ${pid}; kill -s CONT ${pid}`;
  return spawn('/bin/sh', ['-c', script], {
    detached: true,
    env: {},
    stdio: ['pipe', 'ignore', 'ignore'],
  }).on('error', () => undefined);
}
