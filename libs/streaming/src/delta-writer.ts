import { liveSubject, type DeltaEvent, type Piece } from '@runnel/contracts';
import { eventHeaders, type Broker } from '@runnel/event-log';
import { LiveText } from '@runnel/sessions/domain';
import { deltaEvent, nextSlice, type DeltaSource } from './domain/delta-event';

/** The longest that a token waits for others to share its message. */
const MERGE_MS = 25;
/** Writers come due together on this grid, and so share one write to the broker. */
const GRID_MS = 4;
/** While the viewer is in this process, the live stream is only for others who may come, and takes larger pieces. */
const FAR_MERGE_MS = 120;

/** The viewers in the writer's own process. */
export interface NearViewers {
  hasViewer(): boolean;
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
  /** What viewers in this process have seen, and the live stream has not. */
  private unpublished: Piece | undefined;
  private farTimer: NodeJS.Timeout | undefined;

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
    clearTimeout(this.farTimer);
    this.waiting = this.unpublished = undefined;
    this.near.onClose();
  }

  private readonly flush = (): void => {
    clearTimeout(this.timer);
    const { waiting: piece } = this;
    this.waiting = undefined;
    if (!piece) return;
    const mayLag = this.started && this.near.hasViewer();
    if (!mayLag || this.unpublished?.part !== piece.part) this.publishRest();
    for (const delta of this.deltasOf(piece)) {
      const json = JSON.stringify(delta);
      if (!mayLag) this.publish(delta, json);
      this.text.add(delta.data);
      this.near.onDelta(delta, json);
    }
    if (!mayLag) return;
    if (this.unpublished) this.unpublished.text += piece.text;
    else this.farTimer = setTimeout(this.publishRest, FAR_MERGE_MS);
    this.unpublished ??= { ...piece };
  };

  private readonly publishRest = (): void => {
    const { unpublished: piece } = this;
    if (!piece) return;
    clearTimeout(this.farTimer);
    this.unpublished = undefined;
    for (const delta of this.deltasOf(piece)) this.publish(delta, JSON.stringify(delta));
  };

  private publish(delta: DeltaEvent, json: string): void {
    const { broker, subject, traceparent } = this;
    if (!broker.connected) return;
    const headers = eventHeaders({ ...delta, traceparent });
    broker.nats.publish(subject, Buffer.from(json), { headers });
  }

  private deltasOf({ part, kind, offset, text }: Piece): DeltaEvent[] {
    const time = new Date().toISOString();
    const deltas: DeltaEvent[] = [];
    for (let start = 0; start < text.length;) {
      const slice = { part, kind, offset: offset + start, text: nextSlice(text, start) };
      deltas.push(deltaEvent(this.source, slice, time));
      start += slice.text.length;
    }
    return deltas;
  }
}
