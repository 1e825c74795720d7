import type { OutgoingHttpHeaders } from 'node:http';
import { RunnelError, type StreamEvent } from '@runnel/contracts';
import { interruptionOf, type ViewerStream } from '@runnel/platform';
import type { FastifyReply } from 'fastify';

/** How a protocol writes a stream's events as SSE. */
export interface Framing {
  opening: string;
  /** For a protocol that can end before its run does. */
  readonly isOver?: boolean;
  frame(event: StreamEvent, json: string, cursor: string): string;
  /** A filter can hide the terminal event, so the final cursor may be past the last one sent. */
  closing(cursor: string, lastSent: string): string;
  /** For a client that does not reconnect by itself, and would take half an answer for a whole one. */
  interruption?(why: RunnelError): string;
}

const UNBUFFERED = {
  'content-type': 'text/event-stream; charset=utf-8',
  'cache-control': 'no-cache, no-transform',
  'x-accel-buffering': 'no',
};

/** Writes straight to the socket, past Fastify and Nest, since this is the path of every token. */
export function serveEvents(reply: FastifyReply, stream: ViewerStream, framing: Framing): void {
  const response = reply.raw;
  reply.hijack();
  if (response.destroyed) {
    stream.close('disconnected');
    return;
  }
  response.writeHead(200, { ...(reply.getHeaders() as OutgoingHttpHeaders), ...UNBUFFERED });
  response.write(framing.opening);
  response.on('drain', () => {
    stream.resume();
  });
  response.on('close', () => {
    stream.close('disconnected');
  });
  let lastSent = '';
  if (framing.isOver) stream.close('completed');
  stream.start({
    send: (event, json, cursor) => {
      lastSent = cursor;
      const text = framing.frame(event, json, cursor);
      const hasRoom = text === '' || response.write(text);
      if (framing.isOver) stream.close('completed');
      return hasRoom;
    },
    heartbeat: () => response.write(': heartbeat\n\n'),
    end: (outcome, cursor) => {
      const why = interruptionOf(outcome);
      if (outcome === 'dropped') response.destroy();
      else if (why) response.end(framing.interruption?.(why) ?? '');
      else response.end(outcome === 'completed' ? framing.closing(cursor, lastSent) : '');
    },
  });
}
