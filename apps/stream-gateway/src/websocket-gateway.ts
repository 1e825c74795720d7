import { STATUS_CODES, type IncomingMessage, type Server } from 'node:http';
import { parse as parseQuery } from 'node:querystring';
import type { Duplex } from 'node:stream';
import { Inject, Injectable, type OnApplicationBootstrap } from '@nestjs/common';
import { HttpAdapterHost } from '@nestjs/core';
import { actorOf, RateLimit, Refusals, requireScope, type Caller } from '@runnel/access';
import { RunnelError, type Ref } from '@runnel/contracts';
import {
  LOGGER,
  parseJsonBody,
  problemHeaders,
  problemOf,
  toRefusal,
  validate,
  type Logger,
} from '@runnel/host';
import { Cancellation, sessionOfRun } from '@runnel/sessions';
import { runNotFound } from '@runnel/sessions/domain';
import { StreamOpener, type StreamOutcome, type ViewerStream } from '@runnel/streaming';
import { WebSocketServer, type WebSocket } from 'ws';
import { z } from 'zod';
import { ResponsesSockets } from './openai/responses/responses-sockets';
import { incomingStream, type StreamCall } from './stream-call';

const ROUTE = /^\/v1\/(run|session)s\/([^/?]+)\/stream(?:\?(.*))?$/;
const HIGH_WATER_BYTES = 64 * 1024;
const Command = z.strictObject({ type: z.literal('cancel'), run_id: z.string().optional() });

const CLOSE_CODES: Record<StreamOutcome, number> = {
  completed: 1000,
  disconnected: 1000,
  shutdown: 1001,
  revoked: 1008,
  dropped: 1013,
};

/** Serves the stream URLs as WebSockets too. Each message is an event with its `cursor`. */
@Injectable()
export class WebSocketGateway implements OnApplicationBootstrap {
  private readonly sockets = new WebSocketServer({
    noServer: true,
    clientTracking: false,
    maxPayload: 4096,
  });

  constructor(
    private readonly http: HttpAdapterHost,
    private readonly opener: StreamOpener,
    private readonly responses: ResponsesSockets,
    private readonly cancellation: Cancellation,
    private readonly rateLimit: RateLimit,
    private readonly refusals: Refusals,
    @Inject(LOGGER) private readonly logger: Logger,
  ) {}

  onApplicationBootstrap(): void {
    const server = this.http.httpAdapter.getHttpServer() as Server;
    // Some HTTP clients offer an upgrade to HTTP/2 with ordinary requests.
    Object.assign(server, {
      shouldUpgradeCallback: ({ headers }: IncomingMessage) =>
        headers.upgrade?.toLowerCase() === 'websocket',
    });
    server.on('upgrade', (request: IncomingMessage, socket: Duplex, head: Buffer) => {
      socket.on('error', () => undefined);
      const server = /^\/v1\/responses(\?|$)/.test(request.url ?? '') ? this.responses : this;
      server.upgrade(request, socket, head).catch((error: unknown) => {
        refuse(socket, toRefusal(error, this.logger));
      });
    });
  }

  async upgrade(request: IncomingMessage, socket: Duplex, head: Buffer): Promise<void> {
    const call = callOf(request);
    const { caller, stream } = await this.opener.open(incomingStream(call));
    const leave = (): void => {
      stream.close('disconnected');
    };
    if (socket.destroyed) leave();
    socket.on('close', leave);
    this.sockets.handleUpgrade(request, socket, head, (ws) => {
      ws.on('error', leave);
      ws.on('message', (data: Buffer) => {
        // Reading no more until this one is answered bounds what a client can pile up.
        ws.pause();
        this.command(data, caller, stream.feed.ref, call).then(
          () => {
            ws.resume();
          },
          async (error: unknown) => {
            await this.refusals.record('CancelRun', error, caller);
            const data = problemOf(toRefusal(error, this.logger));
            ws.send(JSON.stringify({ type: 'error', data }), () => {
              ws.resume();
            });
          },
        );
      });
      serveSocket(ws, socket, stream);
    });
  }

  private async command(
    data: Buffer,
    caller: Caller,
    ref: Ref,
    { target }: StreamCall,
  ): Promise<void> {
    await this.rateLimit.count(caller);
    const own = 'run_id' in target ? target.run_id : undefined;
    const { run_id: runId = own } = validate(
      Command,
      await parseJsonBody(data, '', {
        json_depth: 2,
        json_values: 16,
        json_fields: 16,
        json_escapes: 4096,
      }),
    );
    if (runId === undefined)
      throw new RunnelError('invalid_request', "run_id is required on a session's stream");
    if ((own ?? runId) !== runId || sessionOfRun(runId) !== ref.id) throw runNotFound(runId);
    requireScope(caller, 'write');
    await this.cancellation.cancel(ref, runId, 'user', { actor: actorOf(caller) });
  }
}

function serveSocket(ws: WebSocket, socket: Duplex, stream: ViewerStream): void {
  socket.on('drain', () => {
    stream.resume();
  });
  stream.start({
    send: (_event, json, cursor) => {
      ws.send(`{"cursor":"${cursor}",${json.slice(1)}`);
      return ws.bufferedAmount < HIGH_WATER_BYTES || !socket.writableNeedDrain;
    },
    heartbeat: () => {
      ws.ping();
    },
    end: (outcome) => {
      if (outcome === 'dropped') ws.terminate();
      else ws.close(CLOSE_CODES[outcome], outcome);
    },
  });
}

function callOf({ url = '', headers }: IncomingMessage): StreamCall {
  const [, kind, id = '', query = ''] = ROUTE.exec(url) ?? [];
  if (!kind)
    throw new RunnelError(
      'not_found',
      'Only /v1/responses and the stream of a run or a session are WebSockets.',
    );
  try {
    const target =
      kind === 'run' ? { run_id: decodeURIComponent(id) } : { session_id: decodeURIComponent(id) };
    return { headers, query: { ...parseQuery(query) }, target };
  } catch {
    throw new RunnelError(
      'invalid_request',
      'The URL is not valid. Percent-encode each id as UTF-8.',
    );
  }
}

function refuse(socket: Duplex, refusal: RunnelError): void {
  const problem = problemOf(refusal);
  const body = JSON.stringify(problem);
  const headers = {
    ...problemHeaders(problem),
    connection: 'close',
    'content-length': Buffer.byteLength(body),
  };
  const lines = Object.entries(headers).map(([name, value]) => `${name}: ${value}\r\n`);
  socket.end(
    `HTTP/1.1 ${problem.status} ${STATUS_CODES[problem.status]}\r\n${lines.join('')}\r\n${body}`,
    () => socket.destroy(),
  );
}
