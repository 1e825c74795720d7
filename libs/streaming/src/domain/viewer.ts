import {
  piecesOf,
  type EventOf,
  type Piece,
  type Ref,
  type SessionEvent,
  type StreamEvent,
} from '@runnel/contracts';
import {
  forEndUser,
  wantsRun,
  wantsType,
  type EventFilter,
  type LiveText,
  type Session,
} from '@runnel/sessions/domain';
import { cursorTag, decodeCursor, encodeCursor, invalidCursor, type Position } from './cursor';
import { deltaEvent, nextSlice, type DeltaSource } from './delta-event';

/** What all the viewers of one session read from. */
export interface ViewSource {
  readonly ref: Ref;
  readonly session: Session;
  readonly events: readonly SessionEvent[];
  readonly live: ReadonlyMap<string, LiveText>;
  /** The time of the newest live text. */
  readonly liveTime: string;
}

export interface ViewRequest extends EventFilter {
  cursor?: string;
  after?: number;
  /** The view ends with the run that `run_id` names. */
  endsWithRun?: boolean;
  isEndUser?: boolean;
}

/**
 * Says what one viewer needs next. It holds a position and no text, so the same steps serve a
 * first visit, a reconnect and a slow reader.
 */
export class Viewer {
  private readonly tag: string;
  private readonly position: Position;
  private readonly wantsDeltas: boolean;
  private toldOfErasure = false;

  constructor(
    private readonly source: ViewSource,
    private readonly request: ViewRequest,
  ) {
    this.tag = cursorTag(source.ref);
    this.wantsDeltas = wantsType(request, 'message.delta');
    this.position = request.cursor
      ? decodeCursor(this.tag, request.cursor)
      : { sequence: request.after ?? 0, offsets: new Map() };
    if (request.cursor && this.position.sequence > source.events.length) {
      throw invalidCursor("is ahead of the session's log");
    }
    const run = source.session.runs.get(request.run_id ?? '');
    if (run) this.position.sequence = Math.max(this.position.sequence, run.requestedAt - 1);
  }

  /** Resumes just after the event that `next` last gave. */
  get cursor(): string {
    return encodeCursor(this.tag, this.position);
  }

  get finished(): boolean {
    if (this.source.session.erased) return this.toldOfErasure;
    if (!this.request.endsWithRun) return false;
    const endedAt = this.source.session.runs.get(this.request.run_id ?? '')?.endedAt;
    return endedAt !== undefined && this.position.sequence >= endedAt;
  }

  /** Moves on by one event, or gives nothing when the viewer has all there is. */
  next(): StreamEvent | undefined {
    if (this.source.session.erased && !this.toldOfErasure) {
      this.toldOfErasure = true;
      return this.source.events.at(-1);
    }
    while (!this.finished) {
      const event = this.source.events[this.position.sequence];
      if (!event) return this.nextLive();
      const inRun = wantsRun(this.request, event.run_id);
      const owed = inRun && this.wantsDeltas ? this.owedBefore(event) : undefined;
      if (owed) return owed;
      this.position.sequence = event.sequence;
      if (event.type === 'message.completed' || event.type === 'message.discarded') {
        this.position.offsets.delete(event.data.message_id);
      }
      if (inRun && wantsType(this.request, event.type))
        return this.request.isEndUser ? forEndUser(event) : event;
    }
    return undefined;
  }

  /** Brings the viewer's text level with a stored message before the event that holds it. */
  private owedBefore(event: SessionEvent): StreamEvent | undefined {
    if (event.type !== 'message.completed' && event.type !== 'message.checkpointed') return;
    const { tenant, session_id, run_id, attempt = 0, data } = event;
    const pieces = 'pieces' in data ? data.pieces : piecesOf(data.content);
    if (event.type === 'message.completed' && this.sawMoreThan(data.message_id, pieces)) {
      return this.takeBack(event);
    }
    for (const piece of pieces) {
      const start = this.offsetOf(data.message_id, piece.part) - piece.offset;
      if (start < 0 || start >= piece.text.length) continue;
      const source = { tenant, session_id, run_id, attempt, message_id: data.message_id };
      const rest = { ...piece, offset: piece.offset + start, text: nextSlice(piece.text, start) };
      return this.advance(source, rest, event.time);
    }
    return undefined;
  }

  /** Only a run's current draft is shown, which keeps out a fenced executor's deltas. */
  private nextLive(): StreamEvent | undefined {
    const { ref, session, live, liveTime } = this.source;
    if (!this.wantsDeltas || this.position.sequence > this.source.events.length) return;
    for (const { draft, record } of session.active) {
      const text = draft && wantsRun(this.request, record.id) && live.get(draft.messageId);
      if (!text) continue;
      for (const [part, { kind, length }] of text.parts) {
        const offset = this.offsetOf(draft.messageId, part);
        if (offset >= length) continue;
        const source = {
          tenant: ref.tenant,
          session_id: ref.id,
          run_id: record.id,
          attempt: record.attempt,
          message_id: draft.messageId,
        };
        const piece = { part, kind, offset, text: nextSlice(text.textFrom(part, offset), 0) };
        return this.advance(source, piece, liveTime);
      }
    }
    return undefined;
  }

  private offsetOf(messageId: string, part: number): number {
    return this.position.offsets.get(messageId)?.get(part) ?? 0;
  }

  private advance(source: DeltaSource, piece: Piece, time: string): StreamEvent {
    const parts = this.position.offsets.get(source.message_id) ?? new Map<number, number>();
    parts.set(piece.part, piece.offset + piece.text.length);
    this.position.offsets.set(source.message_id, parts);
    return deltaEvent(source, piece, time);
  }

  private sawMoreThan(messageId: string, stored: Piece[]): boolean {
    const seen = [...(this.position.offsets.get(messageId) ?? [])];
    return seen.some(
      ([part, end]) => end > (stored.find((p) => p.part === part)?.text.length ?? 0),
    );
  }

  /** This viewer's own discard: it is in no log, so it has no sequence. */
  private takeBack(event: EventOf<'message.completed'>): StreamEvent {
    const { version, time, tenant, session_id, run_id, attempt } = event;
    const { message_id } = event.data;
    this.position.offsets.delete(message_id);
    return {
      id: `${message_id}_superseded`,
      type: 'message.discarded',
      version,
      time,
      tenant,
      session_id,
      run_id,
      attempt,
      data: { message_id, reason: 'superseded' },
    };
  }
}
