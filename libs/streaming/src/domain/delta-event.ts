import { EVENT_VERSION, type DeltaEvent, type Piece } from '@runnel/contracts';
import { isHighSurrogate } from '@runnel/json';

/** What every delta of one message shares. */
export type DeltaSource = Pick<DeltaEvent, 'tenant' | 'session_id' | 'run_id' | 'attempt'> & {
  message_id: string;
};

export function deltaEvent(source: DeltaSource, piece: Piece, time: string): DeltaEvent {
  const { tenant, session_id, run_id, attempt, message_id } = source;
  const { part, kind, offset, text } = piece;
  return {
    id: `${message_id}_${part}_${offset}_${text.length}`,
    type: 'message.delta',
    version: EVENT_VERSION,
    time,
    tenant,
    session_id,
    run_id,
    attempt,
    data: { message_id, part, kind, offset, text },
  };
}

/** Keeps a delta far below what NATS, a proxy or a viewer's buffer takes. */
const MAX_DELTA_LENGTH = 16_384;

/** The next delta's worth of `text` from `start`, never ending inside a character. */
export function nextSlice(text: string, start: number): string {
  const end = start + MAX_DELTA_LENGTH;
  if (end >= text.length) return start === 0 ? text : text.slice(start);
  return text.slice(start, isHighSurrogate(text.charCodeAt(end - 1)) ? end - 1 : end);
}
