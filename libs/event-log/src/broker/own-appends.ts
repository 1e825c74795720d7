/** After so many appends in a row, no other process is likely to be at work. */
const LONG_SERIES = 256;

/** The unbroken series of this process's own appends that the log last ended in. */
export class OwnAppends {
  private first = Infinity;
  private last = Infinity;
  private sentAt = -Infinity;

  get isOnlyWriter(): boolean {
    return this.last - this.first + 1 >= LONG_SERIES;
  }

  /** `sentAt` is by `performance.now()`. */
  add(position: number, sentAt: number): void {
    if (position !== this.last + 1) this.first = position;
    this.last = position;
    this.sentAt = sentAt;
  }

  /** The latest time at which no other process had written after a position, if there is one. */
  aloneAt(position: number): number {
    return position >= this.first - 1 ? this.sentAt : -Infinity;
  }

  clear(): void {
    this.first = this.last = Infinity;
  }
}
