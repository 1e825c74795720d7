import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Writable } from 'node:stream';
import { finished } from 'node:stream/promises';
import { Injectable, type OnModuleInit } from '@nestjs/common';
import { HttpAdapterHost } from '@nestjs/core';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { actorOf, Authenticator, type HeaderReader } from '@runnel/access';
import { RunnelError } from '@runnel/contracts';
import { headerOf, Settings } from '@runnel/host';
import { ByteGate } from './byte-gate';
import { isMultipartUpload } from './multipart';

/** A connection's own buffers take as much, so a body of this size is read from anyone. */
export const SMALL_BODY_BYTES = 64 * 1024;
/** A request keeps its place while it is handled, but not through a long wait or a stream. */
const HANDLING_MS = 2000;

/** Decides whose large bodies may take memory, and how much of it at once. */
@Injectable()
export class Uploads implements OnModuleInit {
  private readonly perCaller: ByteGate;
  private readonly perTenant: ByteGate;

  private readonly maxBytes: number;

  constructor(
    private readonly authenticator: Authenticator,
    private readonly http: HttpAdapterHost<FastifyAdapter>,
    settings: Settings,
  ) {
    this.maxBytes = settings.get().limits.body_bytes;
    this.perCaller = new ByteGate(2 * this.maxBytes);
    this.perTenant = new ByteGate(8 * this.maxBytes);
  }

  onModuleInit(): void {
    this.http.httpAdapter.getInstance().addHook('preValidation', async (request, reply) => {
      const { 'content-length': length = '0', 'transfer-encoding': encoding } = request.headers;
      if ((length !== '0' || encoding) && !isMultipartUpload(request))
        request.body = await this.read(request.raw, reply.raw);
    });
  }

  /** Refuses a stranger. A known caller waits until there is room, and keeps that until `done` fires. */
  async admit(header: HeaderReader, bytes: number, done: AbortSignal): Promise<void> {
    const caller = await this.authenticator.authenticate(header);
    await this.perCaller.enter(`${caller.tenant.id}/${actorOf(caller)}`, bytes, done);
    await this.perTenant.enter(caller.tenant.id, bytes, done);
  }

  /** The body; or the refusal, which the route then gives in its own protocol's words. */
  private async read(
    request: IncomingMessage,
    response: ServerResponse,
  ): Promise<Buffer | RunnelError> {
    const declared = Number(request.headers['content-length'] ?? 0);
    const chunks: Buffer[] = [];
    let length = 0;
    let done: AbortController | undefined;
    try {
      for await (const chunk of request.iterator({
        destroyOnReturn: false,
      }) as AsyncIterable<Buffer>) {
        length += chunk.length;
        if (Math.max(declared, length) > this.maxBytes)
          throw new RunnelError(
            'payload_too_large',
            `The body is over limits.body_bytes (${this.maxBytes}). Send less.`,
          );
        if (!done && Math.max(declared, length) > SMALL_BODY_BYTES) {
          done = untilClosed(response);
          await this.admit(
            (name) => headerOf(request, name),
            declared || this.maxBytes,
            done.signal,
          );
        }
        chunks.push(chunk);
      }
      return Buffer.concat(chunks, length);
    } catch (error) {
      if (!(error instanceof RunnelError))
        return new RunnelError('invalid_request', 'The body was cut off. Send it again.');
      chunks.length = 0;
      // A client that is still sending when the connection closes sees a broken pipe, and no answer.
      request.resume();
      if (!response.shouldKeepAlive) await finished(request).catch(() => undefined);
      return error;
    } finally {
      if (done) releaseSoon(done);
    }
  }
}

export function releaseSoon(done: AbortController): void {
  setTimeout(() => {
    done.abort();
  }, HANDLING_MS).unref();
}

export function untilClosed(response: Writable): AbortController {
  const closed = new AbortController();
  if (response.destroyed) closed.abort();
  response.once('close', () => {
    closed.abort();
  });
  return closed;
}
