import type { Broker } from '../broker/broker';
import type { Delivered } from '../broker/recent-appends';
import { replay } from '../broker/replay';

/** A projection that takes longer over one batch is left behind. */
const PATIENCE_MS = 2000;

/** Takes the next messages of the log, and says whether it wants those after them. */
type Write = (batch: Delivered[]) => Promise<boolean>;

interface Rider {
  /** It has been handed every message up to here. */
  position: number;
  /** Where the log ended when it joined. */
  readonly destination: number;
  readonly write: Write;
  writing: Promise<boolean>;
  readonly onLeft: () => void;
}

/** One replay of the log for all of a process's projections that are far behind, as in a rebuild. */
export class Convoy {
  private readonly riders = new Set<Rider>();
  private isMoving = false;

  constructor(
    private readonly broker: Broker,
    private readonly patienceMs = PATIENCE_MS,
  ) {}

  /** Writes batches in order and without a hole. It may end anywhere, and rejects if `write` does. */
  async ride({ after, through }: { after: number; through: number }, write: Write): Promise<void> {
    const left = Promise.withResolvers<undefined>();
    const rider: Rider = {
      position: after,
      destination: through,
      write,
      writing: Promise.resolve(true),
      onLeft: () => {
        left.resolve(undefined);
      },
    };
    this.riders.add(rider);
    if (!this.isMoving) void this.drive();
    await left.promise;
    await rider.writing;
  }

  private async drive(): Promise<void> {
    this.isMoving = true;
    while (this.riders.size > 0) {
      if ((await this.driveFrom(this.rear())) === 'ended')
        for (const rider of this.riders) this.drop(rider);
    }
    this.isMoving = false;
  }

  /** It turns back for a rider that joins behind it, and skips ahead when the last one has left. */
  private async driveFrom(start: number): Promise<'ended' | 'turned'> {
    let position = start;
    for await (const batch of replay(this.broker, start)) {
      if (this.rear() !== position) return 'turned';
      position = batch.at(-1)?.position ?? position;
      await Promise.all([...this.riders].map((rider) => this.hand(rider, batch, position)));
    }
    return 'ended';
  }

  /** Resolves when the batch before is written, so that a rider always has the next one in hand. */
  private async hand(rider: Rider, batch: Delivered[], end: number): Promise<void> {
    const { position, destination, writing } = rider;
    if (position >= end) {
      // One that is ahead waits for the others only if that is less than it has left to read.
      if (position - end > destination - position) this.drop(rider);
      return;
    }
    const unseen = batch.filter((message) => message.position > position);
    rider.position = end;
    rider.writing = writing.then((goesOn) => goesOn && rider.write(unseen));
    void rider.writing
      .catch(() => false)
      .then((goesOn) => {
        if (!goesOn) this.drop(rider);
      });

    const late = Promise.withResolvers<boolean>();
    const timer = setTimeout(late.resolve, this.patienceMs, false);
    if (!(await Promise.race([writing.catch(() => false), late.promise]))) this.drop(rider);
    clearTimeout(timer);
  }

  private rear(): number {
    return Math.min(...Array.from(this.riders, ({ position }) => position));
  }

  private drop(rider: Rider): void {
    this.riders.delete(rider);
    rider.onLeft();
  }
}
