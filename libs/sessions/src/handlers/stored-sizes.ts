import { RunnelError, type Config, type JsonObject, type NewSessionEvent } from '@runnel/contracts';
import { MAX_INLINE_BYTES } from '@runnel/event-log';
import { isObject, sizeOf, weightOf } from '@runnel/json';

type Limits = Config['limits'];

/** Free-form fields that are copied, merged and listed long after their request, with the setting that bounds their bytes. */
const STORED_FIELDS: Record<string, 'metadata_bytes' | 'body_bytes'> = {
  metadata: 'metadata_bytes',
  labels: 'metadata_bytes',
  provider_config: 'metadata_bytes',
  attributes: 'metadata_bytes',
  weights: 'metadata_bytes',
  client: 'body_bytes',
  context: 'body_bytes',
  sealed: 'body_bytes',
  provider_options: 'body_bytes',
};
const HOLDERS = ['session', 'run_defaults', 'routing', 'params', 'changes'];

/** Takes a request, or the data of an event, in which a patch has been merged. */
export function requireStorableFields(fields: JsonObject, limits: Limits): void {
  for (const [name, limit] of Object.entries(STORED_FIELDS)) {
    if (!isObject(fields[name])) continue;
    const { bytes, values } = sizeOf(fields[name]);
    const passed =
      bytes > limits[limit] ? limit : values > limits.metadata_values && 'metadata_values';
    if (passed)
      throw new RunnelError(
        'payload_too_large',
        `${name} would be over limits.${passed} (${limits[passed]}). Keep large data elsewhere, and refer to it.`,
      );
  }
  for (const leaseholder of HOLDERS) {
    if (isObject(fields[leaseholder])) requireStorableFields(fields[leaseholder], limits);
  }
}

/** A process holds a session whole, so one that is already large may only grow slowly. */
export function requireStorableEvents(
  events: NewSessionEvent[],
  sessionBytes: number,
  limits: Limits,
): void {
  for (const event of events) {
    requireStorableFields(event.data, limits);
    if (sessionBytes <= limits.session_bytes || weightOf(givenIn(event)) <= MAX_INLINE_BYTES)
      continue;
    throw new RunnelError(
      'payload_too_large',
      `The session is over limits.session_bytes (${limits.session_bytes}), so it takes only commands under 256 KiB. Send this one to a new session.`,
    );
  }
}

/** An agent's options, or an answer that a cancel keeps, are not the caller's to make smaller. */
function givenIn({ type, data }: NewSessionEvent): unknown {
  if (type === 'run.cancelled') return undefined;
  if (type !== 'run.requested') return data;
  const { options, own = [], prompt: _prompt, ...rest } = data;
  return [rest, own.map((name) => (options as JsonObject)[name])];
}
