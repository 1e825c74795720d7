const REFRESH_MS = 2000;

/** A tenant's open runs or sessions: the projection's last count, and what this replica has added. */
export class Tally {
  inFlight = 0;
  added = 0;
  private counted = 0;
  private addedAtCount = 0;
  private askedAt = -Infinity;
  private counting: Promise<void> | undefined;
  private next: Promise<void> | undefined;
  /** The last count failed, so the figure can no longer fall. */
  blind = false;

  constructor(private readonly count: () => Promise<number>) {}

  get estimate(): number {
    return this.counted + this.added - this.addedAtCount + this.inFlight;
  }

  /** What was added during a count, or is on its way, may have been counted too. */
  get mayBeHigh(): boolean {
    return this.inFlight > 0 || this.added !== this.addedAtCount;
  }

  get isStale(): boolean {
    return !this.counting && performance.now() - this.askedAt > REFRESH_MS;
  }

  /** Resolves after a count that began no earlier than this call. */
  recount(): Promise<void> {
    if (this.counting) {
      return (this.next ??= this.counting.then(() => {
        this.next = undefined;
        return this.recount();
      }));
    }
    const { added } = this;
    this.askedAt = performance.now();
    return (this.counting = this.count()
      .then((counted) => {
        Object.assign(this, { counted, addedAtCount: added, blind: false });
      })
      .catch(() => {
        this.blind = true;
      })
      .finally(() => {
        this.counting = undefined;
      }));
  }
}
