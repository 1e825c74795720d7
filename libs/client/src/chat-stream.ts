import type { Connection } from './connection';
import { RunnelApiError } from './errors';
import { readFrames, type FrameRequest } from './read-frames';
import { backOff, isPassing, isThrottled } from './retry';

/** One of the AI SDK's `UIMessageChunk`s. */
export interface ChatChunk {
  type: string;
  messageId?: string;
  errorText?: string;
  finishReason?: string;
  providerExecuted?: boolean;
}

export interface ChatStreamRequest extends FrameRequest {
  url: URL;
  /** Where an answer that has begun is resumed. */
  resumeUrl: URL;
  maxReconnects: number;
}

/** The stream has ended, and its run has not. */
const INTERRUPTED = /^(unavailable|unauthenticated): /;

/**
 * Yields each chunk of an answer exactly once, across lost connections and expired tokens. The first
 * request is repeated until some of its answer has come, which the server takes as one.
 */
export async function* chatChunks(
  connection: Connection,
  request: ChatStreamRequest,
): AsyncGenerator<ChatChunk> {
  let runId: string | undefined;
  let position: string | undefined;
  let failures = 0;
  for (;;) {
    let failure: unknown = new Error('The stream keeps closing before its end.');
    const url = new URL(
      position === undefined && (request.body !== undefined || !runId)
        ? request.url
        : request.resumeUrl,
    );
    if (runId && (position !== undefined || request.body === undefined))
      url.searchParams.set('run_id', runId);
    if (position !== undefined) url.searchParams.set('position', position);
    // Chunks count only once the position after them has come.
    const pending: ChatChunk[] = [];
    try {
      for await (const frames of readFrames(connection, url, {
        ...request,
        body: position === undefined ? request.body : undefined,
      })) {
        if (frames === 'finished') return;
        for (const { cursor, data } of frames) {
          if (cursor !== undefined || data === '[DONE]') {
            failures = 0;
            position = cursor;
            yield* pending.splice(0);
            if (cursor === undefined) return;
          } else if (data !== undefined) {
            const chunk = JSON.parse(data) as ChatChunk;
            if (chunk.type !== 'start') pending.push(chunk);
            else if (runId === undefined) {
              runId = chunk.messageId;
              yield chunk;
            }
          }
        }
      }
      const last = pending.at(-1);
      if (last?.type === 'error' && !INTERRUPTED.test(last.errorText ?? '')) {
        yield last;
        return;
      }
    } catch (error) {
      // A function that renews tokens is asked once more, in case it gave one just before its end.
      const hasExpired = error instanceof RunnelApiError && error.status === 401 && failures < 2;
      if (
        request.signal?.aborted === true ||
        !(isPassing(error) || isThrottled(error) || hasExpired)
      )
        throw error;
      failure = error;
    }
    if (failures >= request.maxReconnects) throw failure;
    await backOff(failures++, failure, request.signal);
  }
}
