import { setTimeout as sleep } from 'node:timers/promises';
import {
  DiscardPolicy,
  JetStreamApiCodes,
  JetStreamApiError,
  PersistMode,
  StorageType,
  type StreamConfig,
} from '@nats-io/jetstream';
import { nanos } from '@nats-io/transport-node';
import { LIVE_STREAM, LOG_STREAM, messageOf, StartupError } from '@runnel/contracts';
import type { Broker } from './broker';

export const MEASURES_STREAM = 'RUNNEL_MEASURES';
export const MEASURES_SUBJECT = 'runnel.measures';

const LIVE_MAX_AGE_MS = 3_600_000;
const LIVE_MAX_BYTES = 256 * 1024 * 1024;

/** A cluster that has just started needs some seconds to elect its leaders. */
const SETUP_ATTEMPTS = 20;

export function isApiError(error: unknown, ...codes: number[]): boolean {
  return error instanceof JetStreamApiError && codes.includes(error.code);
}

function carrying(kind: 'log' | 'live'): Partial<StreamConfig> {
  return {
    subjects: [`runnel.${kind}.>`],
    republish: { src: `runnel.${kind}.>`, dest: `runnel.feed.${kind}.>` },
    allow_direct: true,
  };
}

/** Makes the streams if they are missing. What an operator has tuned is left alone. */
export async function ensureStreams(broker: Broker, replicas: number): Promise<void> {
  const log = {
    name: LOG_STREAM,
    ...carrying('log'),
    storage: StorageType.File,
    num_replicas: replicas,
    // The default drops the oldest events when the store is full.
    discard: DiscardPolicy.New,
  };
  const live = {
    name: LIVE_STREAM,
    ...carrying('live'),
    num_replicas: replicas,
    max_age: nanos(LIVE_MAX_AGE_MS),
    max_bytes: LIVE_MAX_BYTES,
    // Either way no token waits for the disk. Async persistence exists for one replica only.
    ...(replicas === 1
      ? { storage: StorageType.File, persist_mode: PersistMode.Async }
      : { storage: StorageType.Memory }),
  };
  const measures = {
    name: MEASURES_STREAM,
    subjects: [MEASURES_SUBJECT],
    allow_direct: true,
    storage: StorageType.Memory,
    num_replicas: replicas,
    max_age: nanos(LIVE_MAX_AGE_MS),
    max_bytes: 8 * 1024 * 1024,
  };
  for (const config of [log, live, measures]) {
    await duringStartup(`the stream ${config.name}`, async () => {
      try {
        await broker.manager.streams.info(config.name);
      } catch (error) {
        if (!isApiError(error, JetStreamApiCodes.StreamNotFound)) throw error;
        await broker.manager.streams.add(config);
      }
    });
  }
}

export async function duringStartup<Result>(
  what: string,
  make: () => Promise<Result>,
): Promise<Result> {
  for (let attempt = 1; ; attempt++) {
    try {
      return await make();
    } catch (error) {
      if (attempt === SETUP_ATTEMPTS) {
        throw new StartupError(`cannot set up ${what} in NATS: ${messageOf(error)}`);
      }
      await sleep(500);
    }
  }
}
