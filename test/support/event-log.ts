import { rmSync } from 'node:fs';
import { afterAll, beforeAll } from '@jest/globals';
import { Commands } from '@runnel/commands';
import { startNats } from '@runnel/embedded';
import { Artifacts, Broker, ensureStreams, EventLog, JetStreamStore } from '@runnel/event-log';
import { createAccount } from '@nats-io/nkeys';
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
      const log = new EventLog(broker, new Artifacts(async () => store), {
        cacheBytes: 1e7,
        ...options,
      });
      opened.push(log);
      return { broker, log, commands: new Commands(log) };
    },
  };
  beforeAll(async () => {
    context.nats = await startTestNats(folder);
  });
  afterAll(async () => {
    for (const log of opened) log.close();
    await Promise.all(opened.map((log) => log.broker.close()));
    await context.nats.process.stop();
    rmSync(folder, { recursive: true, force: true });
  });
  return context;
}
