import type { IncomingMessage } from 'node:http';
import type { Duplex } from 'node:stream';
import { Inject, Injectable, type OnModuleDestroy } from '@nestjs/common';
import type { HeaderReader } from '@runnel/access';
import { ownUrlOf, SMALL_BODY_BYTES, untilClosed, Uploads } from '@runnel/api';
import { limitPerUser, RunnelError } from '@runnel/contracts';
import { headerOf, LOGGER, Settings, type Logger } from '@runnel/host';
import { WebSocketServer, type WebSocket } from 'ws';
import { Bridge, type Connection } from '../../bridge/bridge';
import { Bridges } from '../../bridge/bridges';
import { ResponsesSocket } from './responses-socket';

/** Accepts the connections of the WebSocket mode, within the bounds that streams and request bodies have. */
@Injectable()
export class ResponsesSockets implements OnModuleDestroy {
  private readonly server: WebSocketServer;
  private readonly open = new Set<ResponsesSocket>();
  private readonly counts = new Map<string, number>();

  constructor(
    private readonly bridges: Bridges,
    private readonly uploads: Uploads,
    private readonly settings: Settings,
    @Inject(LOGGER) private readonly logger: Logger,
  ) {
    this.server = new WebSocketServer({
      noServer: true,
      clientTracking: false,
      maxPayload: settings.get().limits.body_bytes,
    });
  }

  async upgrade(request: IncomingMessage, socket: Duplex, head: Buffer): Promise<void> {
    const header = (name: string): string | undefined => headerOf(request, name);
    const connection: Connection = {
      header,
      ownUrl: () => ownUrlOf(header),
      // No command of a response waits, so none has to be told.
      onGone: () => undefined,
    };
    const signIn = (): Promise<Bridge> => this.bridges.open('OpenAi', connection);
    const bridge = await signIn();
    const closed = untilClosed(socket).signal;
    this.count(bridge, closed);
    this.server.handleUpgrade(request, socket, head, (ws) => {
      const served = new ResponsesSocket(ws, socket, bridge, signIn, this.logger);
      this.open.add(served);
      ws.on('error', () => undefined).on('close', () => this.open.delete(served));
      this.gate(ws, socket, header, closed);
    });
  }

  onModuleDestroy(): void {
    for (const served of this.open) served.stop();
  }

  private count(
    { caller: { tenant, userId }, config: { limits } }: Bridge,
    closed: AbortSignal,
  ): void {
    const bounds = [
      { key: tenant.id, name: 'open_streams', most: limits.open_streams },
      ...(userId === undefined
        ? []
        : [
            {
              key: `${tenant.id}/${userId}`,
              name: 'open_streams_per_user',
              most: limitPerUser(limits, 'open_streams') ?? Infinity,
            },
          ]),
    ];
    const full = bounds.find(({ key, most }) => (this.counts.get(key) ?? 0) >= most);
    if (full)
      throw new RunnelError(
        'max_streams_exceeded',
        `There are ${full.most} connections, which is limits.${full.name}. Close one.`,
      );
    const change = (by: number): void => {
      for (const { key } of bounds) {
        const count = (this.counts.get(key) ?? 0) + by;
        if (count > 0) this.counts.set(key, count);
        else this.counts.delete(key);
      }
    };
    if (closed.aborted) return;
    change(1);
    closed.addEventListener('abort', () => {
      change(-1);
    });
  }

  /** A large message takes its turn for memory, as a large body does. */
  private gate(ws: WebSocket, socket: Duplex, header: HeaderReader, closed: AbortSignal): void {
    let bytes = 0;
    let place: AbortController | undefined;
    const ignore = (data: Buffer): void => {
      bytes -= data.length + CONTROL_FRAME_BYTES;
    };
    ws.on('ping', ignore).on('pong', ignore);
    socket.prependListener('data', ({ length }: Buffer) => {
      bytes += length;
      if (place || bytes <= SMALL_BODY_BYTES) return;
      place = new AbortController();
      ws.pause();
      this.uploads
        .admit(
          header,
          this.settings.get().limits.body_bytes,
          AbortSignal.any([place.signal, closed]),
        )
        .then(
          () => {
            ws.resume();
          },
          () => {
            ws.resume();
            ws.close(1013, 'Too many large requests are under way.');
          },
        );
    });
    ws.on('message', () => {
      place?.abort();
      place = undefined;
      bytes = 0;
    });
  }
}

/** The head and the mask of a client's ping or pong. */
const CONTROL_FRAME_BYTES = 6;
