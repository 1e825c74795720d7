import type { Broker } from '../broker/broker';
import { trustedInfo } from '../broker/log-watch';
import { spilledTo } from '../stores/jetstream-store';
import type { BackupLine, BackupMessage } from './backup-format';
import { firstMessage, messagesOf } from './stream-messages';

/**
 * Reads the stores, each call from where the last one ended. A large value is read by way of its
 * entry, so that an erasure meanwhile leaves neither half of it without the other.
 */
export class StoreDump {
  private readonly read = new Map<string, number>();

  constructor(private readonly broker: Broker) {}

  async *news(): AsyncGenerator<BackupLine[]> {
    const { streams } = this.broker.manager;
    const names = (await Array.fromAsync(streams.names())).filter((name) =>
      name.startsWith('KV_runnel-'),
    );
    for (const name of names.sort()) {
      const { config, state } = await trustedInfo(this.broker.requests, name);
      if (!this.read.has(name)) yield [{ type: 'stream', config }];
      yield* this.entries(name, { after: this.read.get(name) ?? 0, through: state.last_seq });
      this.read.set(name, state.last_seq);
    }
  }

  private async *entries(
    stream: string,
    span: { after: number; through: number },
  ): AsyncGenerator<BackupLine[]> {
    const bucket = stream.slice('KV_'.length);
    for await (const batch of messagesOf(this.broker, stream, span)) {
      for (const entry of batch) {
        // The restored log's tombstones remove these again, and their objects with them.
        if (bucket.startsWith('runnel-artifacts') && entry.headers['KV-Operation']) continue;
        const name = spilledTo(Buffer.from(entry.base64 ?? '', 'base64').subarray(0, 64));
        const object = name ? await this.objectOf(bucket, name) : [];
        if (!object) continue;
        const [first] = object;
        if (first && !this.read.has(first.stream)) {
          yield [
            {
              type: 'stream',
              config: (await this.broker.manager.streams.info(first.stream)).config,
            },
          ];
          this.read.set(first.stream, 0);
        }
        yield [...object, entry];
      }
    }
  }

  /** Gives an object's chunks and description, unless the object was removed after its entry was read. */
  private async objectOf(bucket: string, name: string): Promise<BackupMessage[] | undefined> {
    const stream = `OBJ_${bucket}`;
    const encoded = Buffer.from(name).toString('base64url');
    const description = await firstMessage(this.broker, stream, `$O.${bucket}.M.${encoded}`, 1);
    if (!description) return undefined;
    const { nuid, chunks, deleted } = JSON.parse(
      Buffer.from(description.base64 ?? '', 'base64').toString(),
    ) as { nuid: string; chunks: number; deleted?: boolean };
    const found: BackupMessage[] = [];
    while (!deleted && found.length < chunks) {
      const chunk = await firstMessage(
        this.broker,
        stream,
        `$O.${bucket}.C.${nuid}`,
        (found.at(-1)?.position ?? 0) + 1,
      );
      if (!chunk) return undefined;
      found.push(chunk);
    }
    return deleted ? undefined : [...found, description];
  }
}
