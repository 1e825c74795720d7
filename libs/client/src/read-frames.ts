import { createParser } from 'eventsource-parser';
import type { Connection } from './connection';

/** A heartbeat has neither field. */
interface Frame {
  cursor?: string;
  data?: string;
}

export interface FrameRequest {
  signal?: AbortSignal;
  idleTimeoutMs?: number;
  headers?: Record<string, string>;
  /** With a body, the request is a POST. */
  body?: string;
  onResponse?: (headers: Headers) => void;
}

/** One connection's frames, a chunk at a time. */
export async function* readFrames(
  connection: Connection,
  url: URL,
  { signal, idleTimeoutMs = 45_000, headers: given, body: sent, onResponse }: FrameRequest,
): AsyncGenerator<Frame[] | 'finished'> {
  const stop = new AbortController();
  const patiently = async <Result>(step: Promise<Result>): Promise<Result> => {
    const timer = setTimeout(() => {
      stop.abort(new Error('The stream has gone silent.'));
    }, idleTimeoutMs);
    try {
      return await step;
    } finally {
      clearTimeout(timer);
    }
  };
  const frames: Frame[] = [];
  const parser = createParser({
    // The parser reports an id only when that id's block is whole, and before the block's event.
    onId: (cursor) => frames.push({ cursor }),
    onEvent: ({ id, data }) =>
      id === undefined ? frames.push({ data }) : frames.splice(-1, 1, { cursor: id, data }),
    onComment: () => frames.push({}),
  });
  try {
    const headers = url.searchParams.has('token')
      ? given
      : { ...given, authorization: await connection.authorization() };
    const init = {
      method: sent === undefined ? 'GET' : 'POST',
      body: sent,
      headers,
      signal: signal ? AbortSignal.any([signal, stop.signal]) : stop.signal,
    };
    const { status, body, headers: answered } = await patiently(connection.fetch(url, init));
    onResponse?.(answered);
    if (status === 204 || !body) {
      yield 'finished';
      return;
    }
    const reader = body.pipeThrough(new TextDecoderStream()).getReader();
    for (
      let chunk = await patiently(reader.read());
      !chunk.done;
      chunk = await patiently(reader.read())
    ) {
      parser.feed(chunk.value);
      yield frames.splice(0);
    }
  } finally {
    stop.abort();
  }
}
