import type { OutgoingHttpHeaders, ServerResponse } from 'node:http';
import type { RunnelError, StreamEvent } from '@runnel/contracts';
import { isHighSurrogate } from '@runnel/json';
import { pauseIfLarge } from '@runnel/pacing';
import type { StreamOutcome, ViewerStream } from './viewer-stream';
import type { FastifyReply } from 'fastify';

/** How a protocol writes a stream's events as SSE. */
export interface Framing {
  opening: string;
  /** The protocol words events its own way, and needs no JSON of them. */
  readonly translates?: boolean;
  /** For a protocol that can end before its run does. */
  readonly isOver?: boolean;
  frame(event: StreamEvent, json: string, cursor: string): string;
  /** A filter can hide the terminal event, so the final cursor may be past the last one sent. */
  closing(cursor: string, lastSent: string): string;
  /** For a client that does not reconnect by itself, and would take half an answer for a whole one. */
  interruption?(why: RunnelError): string;
}

/** Frames that hold only data, as most protocols have them. */
export const dataFrames = (values: readonly object[]): string =>
  values.map((value) => `data: ${JSON.stringify(value)}\n\n`).join('');

const SLICE = 512 * 1024;

const UNBUFFERED = {
  'content-type': 'text/event-stream; charset=utf-8',
  'cache-control': 'no-cache, no-transform',
  'x-accel-buffering': 'no',
};

/** Writes straight to the socket, past Fastify and Nest, since this is the path of every token. */
export function serveEvents(
  reply: FastifyReply,
  stream: ViewerStream,
  framing: Framing,
  onEnd?: (outcome: StreamOutcome) => void,
): void {
  const response = reply.raw;
  reply.hijack();
  if (response.destroyed) {
    stream.close('disconnected');
    onEnd?.('disconnected');
    return;
  }
  response.writeHead(200, { ...(reply.getHeaders() as OutgoingHttpHeaders), ...UNBUFFERED });
  response.write(framing.opening);
  // While a large frame is being written, nothing else may be.
  let writing: Promise<void> | undefined;
  response.on('drain', () => {
    if (!writing) stream.resume();
  });
  const writeLarge = async (text: string): Promise<void> => {
    await writeInSlices(response, text);
    writing = undefined;
    if (!response.writableNeedDrain) stream.resume();
  };
  response.on('close', () => {
    stream.close('disconnected');
  });
  let lastSent = '';
  if (framing.isOver) stream.close('completed');
  stream.start({
    translates: framing.translates,
    send: (event, json, cursor) => {
      lastSent = cursor;
      const text = framing.frame(event, json, cursor);
      if (text.length > SLICE) writing = writeLarge(text);
      const hasRoom = !writing && (text === '' || response.write(text));
      if (framing.isOver) stream.close('completed');
      return hasRoom;
    },
    heartbeat: () => response.write(': heartbeat\n\n'),
    end: (outcome, cursor) => {
      const why = stream.interruption;
      const last =
        why && framing.interruption
          ? framing.interruption(why)
          : outcome === 'completed' && framing.closing(cursor, lastSent);
      if (outcome === 'dropped') response.destroy();
      else if (writing) void writing.then(() => response.end(last || ''));
      else response.end(last || '');
      onEnd?.(outcome);
    },
  });
}

const OWN_FRAMING: Framing = {
  opening: 'retry: 1000\n\n',
  frame: (event, json, cursor) => `id: ${cursor}\nevent: ${event.type}\ndata: ${json}\n\n`,
  closing: (cursor, last) => (cursor === last ? '' : `id: ${cursor}\n\n`),
};

/** Serves a stream in Runnel's own protocol. */
export function serveStream(reply: FastifyReply, stream: ViewerStream): void {
  if (!stream.finished) {
    serveEvents(reply, stream, OWN_FRAMING);
    return;
  }
  stream.close('completed');
  // The one answer that stops an EventSource from reconnecting.
  void reply.code(204).send();
}

async function writeInSlices(response: ServerResponse, text: string): Promise<void> {
  for (let start = 0; start < text.length && !response.destroyed;) {
    await pauseIfLarge(SLICE);
    const end = start + SLICE - Number(isHighSurrogate(text.charCodeAt(start + SLICE - 1)));
    response.write(text.slice(start, end));
    start = end;
  }
}
