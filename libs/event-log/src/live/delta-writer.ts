import type { MsgHdrs } from '@nats-io/transport-node';
import { liveSubject, type Piece } from '@runnel/contracts';
import { deltaEvent, nextSlice, type DeltaSource } from '@runnel/domain';
import type { Broker } from '../broker/broker';
import { eventHeaders } from '../broker/event-headers';

/** The longest that a token waits for others to share its message. */
export const MERGE_MS = 25;
/** Writers come due together on this grid, and so share one write to the broker. */
const GRID_MS = 4;

/** Publishes one message's deltas, and never waits: viewers find a lost one by its offset. */
export class DeltaWriter {
  private readonly subject: string;
  private headers: MsgHdrs | undefined;
  private waiting: Piece | undefined;
  private timer: NodeJS.Timeout | undefined;
  private started = false;

  constructor(
    private readonly broker: Broker,
    private readonly source: DeltaSource,
    private readonly traceparent?: string,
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
  }

  private readonly flush = (): void => {
    clearTimeout(this.timer);
    const piece = this.waiting;
    this.waiting = undefined;
    if (!piece || !this.broker.connected) return;
    const time = new Date().toISOString();
    for (let start = 0; start < piece.text.length;) {
      const text = nextSlice(piece.text, start);
      const event = deltaEvent(this.source, { ...piece, offset: piece.offset + start, text }, time);
      this.headers ??= eventHeaders({ ...event, traceparent: this.traceparent });
      this.headers.set('ce-id', event.id);
      this.headers.set('ce-time', time);
      this.broker.nats.publish(this.subject, JSON.stringify(event), { headers: this.headers });
      start += text.length;
    }
  };
}
