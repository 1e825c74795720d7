import type { Duplex } from 'node:stream';
import { randomUnique } from '@runnel/access';
import { JsonObject, RunnelError, type Failure } from '@runnel/contracts';
import { problemOf, toRefusal, type Logger } from '@runnel/host';
import { weightOf } from '@runnel/json';
import type { StreamOutcome, ViewerStream } from '@runnel/streaming';
import type { RawData, WebSocket } from 'ws';
import { z } from 'zod';
import { Bridge } from '../../bridge/bridge';
import { cancelsOnDisconnect, failureOf } from '../../bridge/follow-run';
import { throwawayFor } from '../../bridge/start-run';
import { errorBody } from '../openai-errors';
import { parseParameters } from '../parameters';
import { findResponse, responseIdOf } from './find-response';
import { Item } from './input-items';
import { ResponseEvents } from './response-events';
import { BLANK_RESPONSE } from './response-object';
import { ResponseRequest } from './response-request';
import { startResponse } from './start-response';

/** The protocol's own limit. A response that is under way by then is finished first. */
const LIFETIME_MS = 3_600_000;
const LAST_RESPONSE_MS = 3_600_000;
const MAX_WAITING = 16;

const Create = z.object({ type: z.literal('response.create'), generate: z.boolean().optional() });

/** The latest response, if nothing but this connection can continue it. */
type Held =
  | { id: string; runId: string; sessionId: string }
  | { id: string; items: Item[]; before?: Held; previous?: string };

const heldRun = (held: Held | undefined): Extract<Held, { runId: string }> | undefined =>
  held && ('runId' in held ? held : heldRun(held.before));

/** One connection of the WebSocket mode. It makes responses one at a time. */
export class ResponsesSocket {
  private readonly waiting: Buffer[] = [];
  private readonly throwaway = throwawayFor(LIFETIME_MS + LAST_RESPONSE_MS);
  private held: Held | undefined;
  private stream: ViewerStream | undefined;
  private isBusy = false;
  private isExpired = false;

  constructor(
    private readonly ws: WebSocket,
    private readonly socket: Duplex,
    private readonly first: Bridge,
    /** Each message is signed in anew, since a key may be revoked while its connection is open. */
    private readonly signIn: () => Promise<Bridge>,
    private readonly logger: Logger,
  ) {
    const timer = setTimeout(() => {
      this.isExpired = true;
      void this.work();
    }, LIFETIME_MS).unref();
    socket.on('drain', () => this.stream?.resume());
    ws.on('message', (data: RawData) => {
      this.take(data as Buffer);
    });
    ws.on('close', () => {
      clearTimeout(timer);
      this.waiting.length = 0;
      this.stream?.close('disconnected');
      this.hold(undefined);
    });
  }

  /** The client is told by the close, and a stream under way by its own error. */
  stop(): void {
    this.stream?.close('shutdown');
    this.ws.close(1001, 'shutdown');
  }

  private get isOpen(): boolean {
    return this.ws.readyState === this.ws.OPEN;
  }

  private take(data: Buffer): void {
    const bytes = this.waiting.reduce((sum, { length }) => sum + length, data.length);
    if (this.waiting.length < MAX_WAITING && bytes <= this.first.config.limits.body_bytes)
      this.waiting.push(data);
    else this.ws.close(1008, 'Too many messages wait. Send the next when a response has ended.');
    void this.work();
  }

  private async work(): Promise<void> {
    if (this.isBusy) return;
    this.isBusy = true;
    for (
      let data = this.waiting.shift();
      data && this.isOpen && !this.isExpired;
      data = this.waiting.shift()
    ) {
      await this.respond(data).catch((error: unknown) => {
        const refusal = toRefusal(error, this.logger);
        this.refuse(problemOf(refusal).status, refusal);
      });
    }
    this.isBusy = false;
    if (!this.isExpired) return;
    this.refuse(400, {
      code: 'websocket_connection_limit_reached',
      message: 'A connection lasts 60 minutes. Open a new one.',
    });
    this.ws.close(1000);
  }

  private refuse(status: number, failure: Failure, more: JsonObject = {}): void {
    this.ws.send(
      JSON.stringify({ type: 'error', status, error: { ...errorBody(status, failure), ...more } }),
    );
    if (status === 401) this.ws.close(1008, 'revoked');
  }

  private async respond(data: Buffer): Promise<void> {
    const bridge = await this.signIn();
    const { type, generate, ...body } = await bridge.parse(data, '');
    const asked = { ...parseParameters(ResponseRequest, body), stream: true, background: false };
    const named = asked.previous_response_id;
    const held = this.held?.id === named ? this.held : undefined;
    const request =
      held && 'items' in held
        ? { ...asked, input: [...held.items, ...asked.input], previous_response_id: held.previous }
        : asked;
    const { previous_response_id: previous } = request;
    const chain = request.store === false ? heldRun(held) : undefined;
    try {
      const isWarmUp = parseParameters(Create, { type, generate }).generate === false;
      if (
        previous !== undefined &&
        chain?.id !== previous &&
        !(await findResponse(bridge, previous))
      ) {
        const message = `There is no response ${JSON.stringify(previous)}. One that is not stored can be continued only on its connection, while it is the latest, and with store: false.`;
        this.refuse(
          400,
          { code: 'previous_response_not_found', message },
          { param: 'previous_response_id' },
        );
      } else if (isWarmUp) this.warmUp(request, chain);
      else await this.generate(bridge, request, body, chain?.runId);
    } catch (error) {
      if (held) this.hold(undefined);
      throw error;
    }
  }

  /** Codex sends its input ahead with `generate: false`, and then continues that. No model is called. */
  private warmUp(
    { input: items, previous_response_id: previous, model = '', store = true }: ResponseRequest,
    before: Held | undefined,
  ): void {
    if (weightOf(items) > this.first.config.limits.body_bytes)
      throw new RunnelError(
        'payload_too_large',
        'The input that was sent ahead is over limits.body_bytes.',
      );
    const id = `resp_${randomUnique()}`;
    this.hold({ id, items, before, previous });
    const response = {
      id,
      ...BLANK_RESPONSE,
      created_at: Math.floor(Date.now() / 1000),
      model,
      store,
    };
    for (const [sequence_number, [name, status]] of [
      ['created', 'in_progress'],
      ['completed', 'completed'],
    ].entries())
      this.ws.send(
        JSON.stringify({
          type: `response.${name}`,
          sequence_number,
          response: { ...response, status },
        }),
      );
  }

  private async generate(
    bridge: Bridge,
    request: ResponseRequest,
    body: JsonObject,
    heldRunId: string | undefined,
  ): Promise<void> {
    const cancels = cancelsOnDisconnect(bridge, bridge.config.cancel_on_disconnect ?? false);
    const { id: runId, session_id: sessionId } = await startResponse(bridge, {
      request,
      body,
      socket: { heldRunId, throwaway: this.throwaway },
    });
    this.hold(request.store === false ? { id: responseIdOf(runId), runId, sessionId } : undefined);
    if (!this.isOpen) this.hold(undefined);
    const { stream, run } = await bridge.watch(runId);
    const events = new ResponseEvents(bridge, run, { wire: 'socket' });
    const outcome = await this.relay(stream, events);
    const why = stream.interruption;
    if (outcome === 'disconnected' && cancels) bridge.abandonRun(runId);
    if (outcome === 'dropped') this.ws.terminate();
    if (why ?? (events.isOver || failureOf(run, bridge.caller))) this.hold(undefined);
    if (why && outcome !== 'shutdown') throw why;
  }

  private relay(stream: ViewerStream, events: ResponseEvents): Promise<StreamOutcome> {
    const { ws, socket } = this;
    this.stream = stream;
    if (!this.isOpen) stream.close('disconnected');
    return new Promise((end) => {
      stream.start({
        translates: true,
        send: (event) => {
          for (const line of events.frame(event).split('\n')) if (line) ws.send(line);
          if (events.isOver) stream.close('completed');
          return !socket.writableNeedDrain;
        },
        heartbeat: () => {
          ws.ping();
        },
        end: (outcome) => {
          this.stream = undefined;
          if (outcome === 'shutdown' && stream.interruption) this.refuse(503, stream.interruption);
          end(outcome);
        },
      });
    });
  }

  /** A throwaway session is erased as soon as nothing can continue it. */
  private hold(next: Held | undefined): void {
    const former = heldRun(this.held)?.sessionId;
    this.held = next;
    if (former !== undefined && former !== heldRun(next)?.sessionId)
      this.first.abandonSession(former);
  }
}
