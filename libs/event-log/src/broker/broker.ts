import {
  jetstream,
  jetstreamManager,
  type JetStreamClient,
  type JetStreamManager,
} from '@nats-io/jetstream';
import { connect, type ConnectionOptions, type NatsConnection } from '@nats-io/transport-node';
import { messageOf, StartupError } from '@runnel/contracts';
import pTimeout from 'p-timeout';
import type { Logger } from '../logger';
import { patchClient } from './client-patches';
import { LogWatch } from './log-watch';
import { ReadGates } from './read-gates';
import { OwnAppends } from './own-appends';
import { RecentAppends, type Delivered } from './recent-appends';
import { REQUEST_TIMEOUT_MS, Requests } from './requests';
import { Room } from './room';
import { logUnavailable } from './unavailable';

const OLDEST_SERVER = { major: 2, minor: 12 };

export function isSupportedServer(version: string): boolean {
  const [major = 0, minor = 0] = version.split('.').map(Number);
  return (
    major > OLDEST_SERVER.major || (major === OLDEST_SERVER.major && minor >= OLDEST_SERVER.minor)
  );
}

/** Reads `nats://user:password@host:port,nats://host:port`, as the client itself does not. */
function connectionOptions(url: string): ConnectionOptions & { servers: string[] } {
  const urls = url.split(',').map((one) => {
    const parsed = URL.parse(one.includes('://') ? one.trim() : `nats://${one.trim()}`);
    if (!parsed?.host)
      throw new StartupError('NATS_URL must look like nats://user:password@host:4222');
    return parsed;
  });
  const { username = '', password = '' } = urls.find((one) => one.username) ?? {};
  const user = decodeURIComponent(username);
  const pass = decodeURIComponent(password);
  return {
    servers: urls.map((one) => one.host),
    ...(pass ? { user, pass } : user && { token: user }),
    ...(urls.some((one) => one.protocol === 'tls:') && { tls: {} }),
  };
}

/** Lets a process begin on a message that it has stored itself, ahead of the broker's delivery. */
export interface OwnDurable {
  hasRoomFor(promised: number): boolean;
  /** Resolves when the handler has answered. */
  deliver(message: Delivered): Promise<void>;
}

/** The process's one NATS connection. It reconnects for as long as the process lives. */
export class Broker {
  readonly js: JetStreamClient;
  readonly requests: Requests;
  readonly recent = new RecentAppends();
  readonly own = new OwnAppends();
  readonly gates = new ReadGates();
  readonly watch: LogWatch;
  readonly room: Room;
  /** By name, the durables that this process works for. */
  readonly durables = new Map<string, OwnDurable>();
  connected = true;
  private readonly reconnectListeners = new Set<() => void>();

  private constructor(
    readonly nats: NatsConnection,
    readonly manager: JetStreamManager,
    private readonly logger: Logger,
  ) {
    this.js = jetstream(nats, { timeout: REQUEST_TIMEOUT_MS });
    this.requests = new Requests(nats);
    this.watch = new LogWatch(this.requests);
    this.room = new Room(logger);
    void this.watchStatus();
  }

  static async connect(url: string, name: string, logger: Logger): Promise<Broker> {
    const options = connectionOptions(url);
    const nats = await connect({
      ...options,
      name,
      maxReconnectAttempts: -1,
      reconnectTimeWait: 200,
      ignoreAuthErrorAbort: true,
      timeout: 3000,
      // A frozen server is left after five seconds.
      pingInterval: 1000,
      maxPingOut: 4,
      noAsyncTraces: true,
    }).catch((error: unknown) => {
      const where = options.servers.join(', ');
      throw new StartupError(
        `cannot connect to NATS at ${where}: ${messageOf(error)}. Check NATS_URL.`,
      );
    });
    const { version = '0', jetstream: enabled } = nats.info ?? {};
    if (!isSupportedServer(version) || !enabled) {
      await nats.close();
      throw new StartupError(
        `Runnel needs nats-server 2.12 or later with JetStream on; NATS_URL names ${version}${enabled ? '' : ' without JetStream'}.`,
      );
    }
    patchClient(nats);
    const manager = await jetstreamManager(nats, { timeout: REQUEST_TIMEOUT_MS, checkAPI: false });
    return new Broker(nats, manager, logger);
  }

  get isClustered(): boolean {
    return this.nats.info?.cluster !== undefined;
  }

  /** Holds while any server is silent, since it may be an old leader that has not heard of its successor. */
  get mayHaveOldLeader(): boolean {
    return this.isClustered && !this.watch.isSoleLeader;
  }

  /** Runs a request, and fails at once when there is no connection to wait for. */
  async ask<Answer>(request: () => Promise<Answer>): Promise<Answer> {
    if (!this.connected) throw logUnavailable();
    try {
      return await request();
    } catch (error) {
      throw logUnavailable(error);
    }
  }

  onReconnect(listener: () => void): () => void {
    this.reconnectListeners.add(listener);
    return () => this.reconnectListeners.delete(listener);
  }

  async close(): Promise<void> {
    // Sends the last acknowledgements, unless the broker is frozen.
    if (this.connected)
      await pTimeout(this.nats.flush(), { milliseconds: 500 }).catch(() => undefined);
    this.connected = false;
    await this.nats.close();
  }

  private async watchStatus(): Promise<void> {
    for await (const { type } of this.nats.status()) {
      if (type === 'disconnect') {
        this.connected = false;
        this.recent.clear();
        this.own.clear();
        this.watch.forget();
        this.logger.warn({}, 'lost the connection to NATS');
      } else if (type === 'reconnect') {
        this.connected = true;
        this.watch.forget();
        this.logger.info({}, 'reconnected to NATS');
        for (const listener of this.reconnectListeners) listener();
      }
    }
  }
}
