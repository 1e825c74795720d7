import { liveSubject, type DeltaEvent, type Piece } from '@runnel/contracts';
import { eventHeaders, type Broker } from '@runnel/event-log';
import { LiveText } from '@runnel/sessions/domain';
import { deltaEvent, nextSlice, type DeltaSource } from './domain/delta-event';

/** The longest that a token waits for others to share its message. */
const MERGE_MS = 25;
/** Writers come due together on this grid, and so share one write to the broker. */
const GRID_MS = 4;

/** The viewers in the writer's own process. */
export interface NearViewers {
  onDelta(delta: DeltaEvent, json: string): void;
  onClose(): void;
}

/** Publishes one message's deltas, and never waits: viewers find a lost one by its offset. */
export class DeltaWriter {
  /** All that has gone out. */
  readonly text = new LiveText();
  private readonly subject: string;
  private waiting: Piece | undefined;
  private timer: NodeJS.Timeout | undefined;
  private started = false;

  constructor(
    private readonly broker: Broker,
    private readonly source: DeltaSource,
    private readonly traceparent: string | undefined,
    private readonly near: NearViewers,
  ) {
    this.subject = liveSubject({ tenant: source.tenant, id: source.session_id });
  }

  write(piece: Piece): void {
    if (this.waiting?.part === piece.part) {
      this.waiting.text += piece.text;
      return;
    }
    this.flush();
    this.waiting = piece;
    if (!this.started) this.flush();
    else this.timer = setTimeout(this.flush, MERGE_MS - (Math.floor(performance.now()) % GRID_MS));
    this.started = true;
  }

  /** Drops what waits, since the stored message that follows will carry it or discard it. */
  close(): void {
    clearTimeout(this.timer);
    this.waiting = undefined;
    this.near.onClose();
  }

  private readonly flush = (): void => {
    clearTimeout(this.timer);
    const { waiting: piece, broker, traceparent } = this;
    this.waiting = undefined;
    if (!piece) return;
    const time = new Date().toISOString();
    for (let start = 0; start < piece.text.length;) {
      const { part, kind } = piece;
      const slice = {
        part,
        kind,
        offset: piece.offset + start,
        text: nextSlice(piece.text, start),
      };
      const delta = deltaEvent(this.source, slice, time);
      const json = JSON.stringify(delta);
      if (broker.connected) {
        const headers = eventHeaders({ ...delta, traceparent });
        broker.nats.publish(this.subject, Buffer.from(json), { headers });
      }
      this.text.add(slice);
      this.near.onDelta(delta, json);
      start += slice.text.length;
    }
  };
}
