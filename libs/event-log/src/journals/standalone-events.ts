import { randomUUID } from 'node:crypto';
import { EVENT_VERSION, LOG_STREAM, logSubject, type LogEvent, type Ref } from '@runnel/contracts';
import type { Broker } from '../broker/broker';
import { eventHeaders } from '../broker/event-headers';
import { logUnavailable } from '../broker/unavailable';
import { isConflict } from '../broker/write-errors';

type Fields = Pick<LogEvent, 'type' | 'data' | 'actor' | 'idempotency'>;

/** Stores an event that nothing is folded from. */
export function appendUnguarded(
  broker: Broker,
  kind: string,
  ref: Ref,
  fields: Fields,
): Promise<void> {
  return appendStandalone(broker, kind, ref, fields, false);
}

/** Stores such an event only if its subject has none yet. */
export function appendOnce(broker: Broker, kind: string, ref: Ref, fields: Fields): Promise<void> {
  return appendStandalone(broker, kind, ref, fields, true);
}

async function appendStandalone(
  broker: Broker,
  kind: string,
  ref: Ref,
  fields: Fields,
  once: boolean,
): Promise<void> {
  if (!broker.connected) throw logUnavailable();
  const event = {
    id: randomUUID(),
    version: EVENT_VERSION,
    time: new Date().toISOString(),
    tenant: ref.tenant,
    sequence: 1,
    ...fields,
  };
  const subject = logSubject(kind, ref, event.type);
  const headers = eventHeaders(event, once ? { subject, position: 0 } : undefined);
  const json = JSON.stringify(event);
  broker.room.take(json.length);
  try {
    await broker.requests.append(LOG_STREAM, subject, json, headers);
  } catch (error) {
    throw once && isConflict(error) ? error : broker.room.failure(error);
  }
}
