import { hash } from 'node:crypto';
import { MsgHdrsImpl, type MsgHdrs } from '@nats-io/transport-node';
import { subjectToken, type Envelope } from '@runnel/contracts';
import { SHORTCUT_HEADER } from './links';

type Described = Pick<
  Envelope,
  'id' | 'type' | 'time' | 'tenant' | 'session_id' | 'run_id' | 'traceparent'
>;

/** When an append may be stored. */
export interface Guard {
  /** The last message that matches `subject` stands at `position`. */
  subject?: string;
  position?: number;
  /** The whole stream's last message is the event of this id, which `leads`. */
  afterId?: string;
  leads?: boolean;
  /** Where an earlier event of the resource stands, as a shortcut for readers. */
  earlier?: number;
  /** For a copy in a queue, where the event stands in the log. */
  copyOf?: number;
}

/** Headers that are only sent. The client's own search all their names for each one that is set. */
class WrittenHeaders extends MsgHdrsImpl {
  constructor(private readonly lines: string) {
    super();
  }

  override encode(): Uint8Array {
    return Buffer.from(`NATS/1.0\r\n${this.lines}\r\n`);
  }
}

function line(name: string, value: string | undefined): string {
  if (!value) return '';
  if (/[\r\n]/.test(value)) throw new TypeError(`the header ${name} holds a line break`);
  return `${name}: ${value}\r\n`;
}

/** An event that no one request has caused, such as a seal, begins a trace that is not sampled. */
function ownTrace(eventId: string): string {
  const digest = hash('sha256', eventId);
  return `00-${digest.slice(0, 32)}-${digest.slice(32, 48)}-00`;
}

/** CloudEvents 1.0 in binary mode. The body is the whole event, envelope included. */
export function eventHeaders(event: Described, guard?: Guard): MsgHdrs {
  const { tenant, session_id, run_id, traceparent } = event;
  const session = session_id === undefined ? '' : `/sessions/${subjectToken(session_id)}`;
  // The server misses a header whose name stands twice in an earlier value, as it can in a caller's
  // id. So its own come first, and the one of them that holds an id last.
  return new WrittenHeaders(
    line('Nats-Msg-Id', guard?.leads ? event.id : undefined) +
      line('Nats-Expected-Last-Msg-Id', guard?.afterId) +
      line('Nats-Expected-Last-Subject-Sequence', guard?.position?.toString()) +
      line('Nats-Expected-Last-Subject-Sequence-Subject', guard?.subject) +
      line(SHORTCUT_HEADER, guard?.earlier ? String(guard.earlier) : undefined) +
      line('Runnel-Position', guard?.copyOf?.toString()) +
      'ce-specversion: 1.0\r\nce-datacontenttype: application/json\r\n' +
      line('traceparent', traceparent ?? ownTrace(event.id)) +
      line('ce-id', event.id) +
      line('ce-type', event.type) +
      line('ce-time', event.time) +
      line('ce-source', `/runnel/${tenant}${session}`) +
      line('ce-subject', run_id),
  );
}
