import type { ConsumerConfig, PubAck, StreamConfig } from '@nats-io/jetstream';
import { headers as newHeaders } from '@nats-io/transport-node';
import { LOG_STREAM, StartupError } from '@runnel/contracts';
import type { Broker } from '../broker/broker';
import type { BackupMessage } from './backup-format';

/** Cursors, settlements and seals name log positions, so an erased event's place must stay empty. */
const FILLER = 'runnel.log._.gap._.gap.filled';
const WINDOW = { messages: 256, bytes: 4 * 1024 * 1024 };
const TIMEOUT_MS = 30_000;

/** Writes a backup's streams into a NATS that has none of them. */
export class StreamLoader {
  events = 0;
  private readonly made: string[] = [];
  private position = 0;
  private sent: Promise<unknown>[] = [];
  private bytes = 0;

  constructor(
    private readonly broker: Broker,
    private readonly replicas: number,
  ) {}

  async addStream(config: StreamConfig): Promise<void> {
    const { streams } = this.broker.manager;
    if ((await Array.fromAsync(streams.names())).includes(config.name))
      throw new StartupError(
        `NATS already has the stream ${config.name}; restore into an empty one, before any service starts`,
      );
    await streams.add({
      ...config,
      num_replicas: this.replicas,
      metadata: undefined,
      placement: undefined,
    });
    this.made.push(config.name);
  }

  async addMessage({
    stream,
    position,
    subject,
    headers,
    text,
    base64 = '',
  }: BackupMessage): Promise<void> {
    const data = text === undefined ? Buffer.from(base64, 'base64') : Buffer.from(text);
    if (stream !== LOG_STREAM) return this.send(subject, data, headers);
    while (++this.position < position) await this.send(FILLER, Buffer.alloc(0), {}, this.position);
    await this.send(subject, data, headers, position);
    this.events += 1;
  }

  async addConsumer(config: ConsumerConfig): Promise<void> {
    await this.awaitWindow();
    await this.broker.manager.consumers.add(LOG_STREAM, { ...config, num_replicas: 0 });
  }

  async finish(): Promise<void> {
    await this.awaitWindow();
    await this.broker.manager.streams.purge(LOG_STREAM, { filter: FILLER });
  }

  /** Half a log must not pass for a whole one. */
  async undo(): Promise<void> {
    await Promise.allSettled(this.sent);
    await Promise.allSettled(this.made.map((name) => this.broker.manager.streams.delete(name)));
  }

  private async send(
    subject: string,
    data: Buffer,
    given: Record<string, string>,
    position?: number,
  ): Promise<void> {
    const headers = newHeaders();
    for (const [name, value] of Object.entries(given)) headers.set(name, value);
    const stored = this.broker.js
      .publish(subject, data, { headers, timeout: TIMEOUT_MS })
      .then(({ seq }: PubAck) => {
        if ((position ?? seq) !== seq)
          throw new StartupError('something else is writing to the log; stop every service first');
      });
    // The answer is awaited with the rest of its window.
    stored.catch(() => undefined);
    this.bytes += data.length;
    if (this.sent.push(stored) >= WINDOW.messages || this.bytes >= WINDOW.bytes)
      await this.awaitWindow();
  }

  private async awaitWindow(): Promise<void> {
    await Promise.all(this.sent);
    this.sent = [];
    this.bytes = 0;
  }
}
