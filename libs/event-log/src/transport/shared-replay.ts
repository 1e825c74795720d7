import pTimeout from 'p-timeout';
import type { Broker } from '../broker/broker';
import type { Delivered } from '../broker/recent-appends';
import { replay } from '../broker/replay';

/** A projection that takes longer over one batch is left behind. */
const PATIENCE_MS = 2000;

/** Takes the next messages of the log, and says whether it wants those after them. */
type Write = (batch: Delivered[]) => Promise<boolean>;

interface Reader {
  /** The reader has been given every message up to here. */
  position: number;
  /** Where the log ended when it joined. */
  readonly destination: number;
  readonly write: Write;
  writing: Promise<boolean>;
  readonly onLeft: () => void;
}

/** One replay of the log for all of a process's projections that are far behind, as in a rebuild. */
export class SharedReplay {
  private readonly readers = new Set<Reader>();
  private isReplaying = false;

  constructor(
    private readonly broker: Broker,
    private readonly patienceMs = PATIENCE_MS,
  ) {}

  /** Writes batches in order and without a hole. It may end anywhere, and rejects if `write` does. */
  async join({ after, through }: { after: number; through: number }, write: Write): Promise<void> {
    const left = Promise.withResolvers<undefined>();
    const reader: Reader = {
      position: after,
      destination: through,
      write,
      writing: Promise.resolve(true),
      onLeft: () => {
        left.resolve(undefined);
      },
    };
    this.readers.add(reader);
    if (!this.isReplaying) void this.replayForAll();
    await left.promise;
    await reader.writing;
  }

  private async replayForAll(): Promise<void> {
    this.isReplaying = true;
    while (this.readers.size > 0) {
      if ((await this.replayFrom(this.slowestPosition())) === 'ended')
        for (const reader of this.readers) this.drop(reader);
    }
    this.isReplaying = false;
  }

  /** The replay restarts for a reader that joins behind it, and skips ahead when the slowest has left. */
  private async replayFrom(start: number): Promise<'ended' | 'restart'> {
    let position = start;
    for await (const batch of replay(this.broker, start)) {
      if (this.slowestPosition() !== position) return 'restart';
      position = batch.at(-1)?.position ?? position;
      await Promise.all([...this.readers].map((reader) => this.deliver(reader, batch, position)));
    }
    return 'ended';
  }

  /** Resolves when the batch before is written, so that a reader always has the next one in hand. */
  private async deliver(reader: Reader, batch: Delivered[], end: number): Promise<void> {
    const { position, destination, writing } = reader;
    if (position >= end) {
      // A reader that is ahead waits only if the others are nearer than the end of its own
      // reading.
      if (position - end > destination - position) this.drop(reader);
      return;
    }
    const unseen = batch.filter((message) => message.position > position);
    reader.position = end;
    reader.writing = writing.then((goesOn) => goesOn && reader.write(unseen));
    void reader.writing
      .catch(() => false)
      .then((goesOn) => {
        if (!goesOn) this.drop(reader);
      });

    const isReady = await pTimeout(writing, { milliseconds: this.patienceMs }).catch(() => false);
    if (!isReady) this.drop(reader);
  }

  private slowestPosition(): number {
    return Math.min(...Array.from(this.readers, ({ position }) => position));
  }

  private drop(reader: Reader): void {
    this.readers.delete(reader);
    reader.onLeft();
  }
}
