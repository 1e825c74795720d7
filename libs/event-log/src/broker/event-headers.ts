import { headers, type MsgHdrs } from '@nats-io/transport-node';
import { subjectToken, type Envelope } from '@runnel/contracts';

type Described = Pick<
  Envelope,
  'id' | 'type' | 'time' | 'tenant' | 'session_id' | 'run_id' | 'traceparent'
>;

/** CloudEvents 1.0 in binary mode. The body is the whole event, envelope included. */
export function eventHeaders(event: Described): MsgHdrs {
  const { tenant, session_id, run_id, traceparent } = event;
  const session = session_id === undefined ? '' : `/sessions/${subjectToken(session_id)}`;
  const result = headers();
  result.set('ce-specversion', '1.0');
  result.set('ce-id', event.id);
  result.set('ce-type', event.type);
  result.set('ce-source', `/runnel/${tenant}${session}`);
  result.set('ce-time', event.time);
  result.set('ce-datacontenttype', 'application/json');
  if (run_id) result.set('ce-subject', run_id);
  if (traceparent) result.set('traceparent', traceparent);
  return result;
}
