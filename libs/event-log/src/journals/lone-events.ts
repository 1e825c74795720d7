import { randomUUID } from 'node:crypto';
import { EVENT_VERSION, logSubject, type LogEvent, type Ref } from '@runnel/contracts';
import { logUnavailable, type Broker } from '../broker/broker';
import { eventHeaders } from '../broker/event-headers';

/** Stores an event that nothing is folded from. With `once`, only if its subject has none yet. */
export async function publishLone(
  broker: Broker,
  kind: string,
  ref: Ref,
  fields: Pick<LogEvent, 'type' | 'data' | 'actor' | 'idempotency'>,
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
  await broker.requests.send(subject, JSON.stringify(event), headers);
}
