import { rmSync } from 'node:fs';
import { afterAll, beforeAll } from '@jest/globals';
import { createAccount } from '@nats-io/nkeys';
import { startNats } from '@runnel/embedded';
import {
  Aggregates,
  Artifacts,
  Broker,
  ensureStreams,
  EventLog,
  Followers,
  JetStreamStore,
  Store,
} from '@runnel/event-log';
import { SESSION_KIND } from '@runnel/sessions';
import { scratchFolder } from './runnel';

export const SILENT = { info() {}, warn() {}, error() {} };

export function startTestNats(folder, options = {}) {
  const issuer = createAccount().getPublicKey();
  return startNats({
    binary: process.env.RUNNEL_NATS_SERVER,
    folder,
    password: 'test',
    issuer,
    flush: false,
    ...options,
  });
}

/** A real nats-server, and `replica()` for each process's view of it. */
export function useEventLog() {
  const folder = scratchFolder();
  const opened = [];
  const context = {
    async replica({ url = context.nats.url, ...options } = {}) {
      const broker = await Broker.connect(url, 'test', SILENT);
      await ensureStreams(broker, 1);
      const store = await JetStreamStore.open(broker, 'artifacts', {
        storage: 'file',
        replicas: 1,
      });
      const log = new EventLog(broker, new Artifacts(async () => new Store(store)));
      const sessions = new Aggregates(SESSION_KIND, log, { cacheBytes: 1e7, ...options });
      const followers = new Followers(sessions, (session) => session.live.size > 0);
      opened.push({ broker, followers });
      return { broker, sessions, followers };
    },
  };
  beforeAll(async () => {
    context.nats = await startTestNats(folder);
  });
  afterAll(async () => {
    for (const { followers } of opened) followers.close();
    await Promise.all(opened.map(({ broker }) => broker.close()));
    await context.nats.process.stop();
    rmSync(folder, { recursive: true, force: true });
  });
  return context;
}
