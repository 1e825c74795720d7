import type { Connection } from './connection';
import type { Event, EventData } from './generated/api';
import { readFrames } from './read-frames';
import { backOff, isPassing } from './retry';

/** An event, with the cursor that resumes just after it. Checking `type` narrows `data`. */
export type StreamEvent = {
  [Type in keyof EventData]: Omit<Event, 'type' | 'data'> & {
    type: Type;
    data: EventData[Type];
    cursor: string;
  };
}[keyof EventData];

export interface StreamOptions {
  cursor?: string;
  /** A sequence; exclusive. */
  after?: number;
  /** Event types, or groups such as `run.*`. */
  type?: string[];
  run_id?: string;
  signal?: AbortSignal;
  /** Failed connections in a row before it gives up. 30 by default, which is about two minutes. */
  maxReconnects?: number;
  /** A connection without even a heartbeat for this long is replaced. 45 s by default. */
  idleTimeoutMs?: number;
}

export const ENDINGS = ['run.completed', 'run.failed', 'run.cancelled'];

/** Yields each event exactly once, across any number of lost connections. */
export async function* follow(
  connection: Connection,
  streamUrl: string,
  options: StreamOptions,
): AsyncGenerator<StreamEvent> {
  const { after, type, run_id, signal, maxReconnects = 30 } = options;
  const url = new URL(streamUrl);
  for (const [name, value] of Object.entries({ after, type, run_id })) {
    if (value !== undefined) url.searchParams.set(name, String(value));
  }
  const endsWithRun = /\/v1\/runs\/[^/]+\/stream$/.test(url.pathname);
  let { cursor } = options;
  let failures = 0;

  for (;;) {
    let failure: unknown = new Error('The stream keeps closing before its end.');
    try {
      if (cursor) url.searchParams.set('cursor', cursor);
      for await (const frames of readFrames(connection, url, options)) {
        if (frames === 'finished') return;
        for (const frame of frames) {
          failures = 0;
          cursor = frame.cursor ?? cursor;
          if (frame.data === undefined) continue;
          const event = { ...(JSON.parse(frame.data) as object), cursor } as StreamEvent;
          yield event;
          if (endsWithRun && ENDINGS.includes(event.type)) return;
        }
      }
    } catch (error) {
      if (signal?.aborted || !isPassing(error)) throw error;
      failure = error;
    }
    if (failures >= maxReconnects) throw failure;
    await backOff(failures++, failure, signal);
  }
}
