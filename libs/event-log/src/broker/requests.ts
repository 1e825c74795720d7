import { JetStreamApiError, type ApiError } from '@nats-io/jetstream';
import {
  createInbox,
  NoRespondersError,
  TimeoutError,
  type Msg,
  type MsgHdrs,
  type NatsConnection,
} from '@nats-io/transport-node';

export const REQUEST_TIMEOUT_MS = 2000;

/**
 * JetStream's request and reply, for appends and leader reads. The client's own builds an error,
 * with its stack, for each request that succeeds.
 */
export class Requests {
  private readonly inbox = `${createInbox()}.`;
  private readonly waiting = new Map<string, (reply?: Msg) => void>();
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
