import { JetStreamApiError, type ApiError, type PubAck } from '@nats-io/jetstream';
import {
  createInbox,
  NoRespondersError,
  TimeoutError,
  type Msg,
  type MsgHdrs,
  type NatsConnection,
} from '@nats-io/transport-node';
import { LRUCache } from 'lru-cache';
import { AppendWindow } from './append-window';

export const REQUEST_TIMEOUT_MS = 2000;
const MAX_STREAMS = 256;

/**
 * JetStream's request and reply, for appends and leader reads. The client's own builds an error,
 * with its stack, for each request that succeeds.
 */
export class Requests {
  private readonly inbox = `${createInbox()}.`;
  private readonly waiting = new Map<string, (reply?: Msg) => void>();
  private readonly windows = new LRUCache<string, AppendWindow>({ max: MAX_STREAMS });
  private sent = 0;

  constructor(private readonly nats: NatsConnection) {
    nats.subscribe(`${this.inbox}*`, {
      callback: (error, message) => {
        if (!error) this.waiting.get(message.subject)?.(message);
      },
    });
    void nats.closed().then(() => {
      for (const answer of this.waiting.values()) answer();
    });
  }

  windowOf(stream: string): AppendWindow {
    let window = this.windows.get(stream);
    if (!window) this.windows.set(stream, (window = new AppendWindow()));
    return window;
  }

  /** As `send`, for a message that a stream is to store. It may have to wait its turn. */
  append(
    stream: string,
    subject: string,
    body: string,
    headers: MsgHdrs,
    follows = false,
  ): Promise<PubAck> {
    return this.windowOf(stream).pass(() => this.send<PubAck>(subject, body, headers), follows);
  }

  /** Rejects with a `JetStreamApiError` if JetStream refuses. */
  async send<Answer>(subject: string, body: string, headers?: MsgHdrs): Promise<Answer> {
    const reply = this.inbox + (this.sent++).toString(36);
    this.nats.publish(subject, Buffer.from(body), { reply, headers });
    const { promise, resolve } = Promise.withResolvers<Msg | undefined>();
    const timer = setTimeout(resolve, REQUEST_TIMEOUT_MS, undefined);
    this.waiting.set(reply, resolve);
    const message = await promise;
    clearTimeout(timer);
    this.waiting.delete(reply);

    if (!message) throw new TimeoutError();
    if (message.data.length === 0) throw new NoRespondersError(subject);
    const answer = message.json<Answer & { error?: ApiError }>();
    if (answer.error) throw new JetStreamApiError(answer.error);
    return answer;
  }
}
