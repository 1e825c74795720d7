import { EVENT_VERSION, RunnelError } from '@runnel/contracts';
import type { LogEvent, Ref } from '@runnel/contracts';
import { MAX_INLINE_BYTES, type Artifacts } from '../artifacts';
import type { LogRecord } from '../broker/recent-appends';

/** An event as the log holds it: `refs` names the fields of `data` that were too large. */
export type WireEvent = LogEvent & { refs?: Record<string, string> };

export interface Entry<Event> {
  position: number;
  event: Event;
  bytes: number;
}

/** By stored version, the step that brings an event to the next version. */
const UPCASTS: Record<number, (event: LogEvent) => LogEvent> = {};

/** Turns events into messages and back, with large fields in the artifact store. */
export class EventCodec {
  constructor(private readonly artifacts: Artifacts) {}

  async encode(owner: Ref, event: LogEvent): Promise<{ json: string; bytes: number }> {
    const whole = JSON.stringify(event);
    const bytes = Buffer.byteLength(whole);
    if (bytes <= MAX_INLINE_BYTES) return { json: whole, bytes };

    const fields = Object.entries(event.data)
      .filter(([, value]) => value !== undefined)
      .map(([name, value]) => ({ name, value, bytes: Buffer.from(JSON.stringify(value)) }))
      .sort((a, b) => b.bytes.length - a.bytes.length);
    const wire: Required<Pick<WireEvent, 'data' | 'refs'>> = { data: {}, refs: {} };
    let remaining = bytes;
    for (const field of fields) {
      if (remaining <= MAX_INLINE_BYTES) {
        wire.data[field.name] = field.value;
        continue;
      }
      const artifact = { mediaType: 'application/json', bytes: field.bytes };
      wire.refs[field.name] = await this.artifacts.put(owner, artifact);
      remaining -= field.bytes.length;
    }
    return { json: JSON.stringify({ ...event, ...wire }), bytes };
  }

  /** Gives a promise only when an artifact has to be fetched. */
  decode<Event>({ position, json }: LogRecord): Entry<Event> | Promise<Entry<Event>> {
    const wire = parseEvent(json, position);
    if (wire.refs) return this.withArtifacts(wire, position, json.length);
    return { position, event: upcast(wire) as Event, bytes: json.length };
  }

  async decodeAll<Event>(records: readonly LogRecord[]): Promise<(Entry<Event> & LogRecord)[]> {
    const entries: (Entry<Event> & LogRecord)[] = [];
    for (const record of records) {
      const entry = this.decode<Event>(record);
      entries.push({ ...record, ...(entry instanceof Promise ? await entry : entry) });
    }
    return entries;
  }

  /** Without the fields that were too large, for a reader that needs none of them. */
  decodeInline<Event>({ position, json }: LogRecord): Entry<Event> {
    return { position, event: upcast(parseEvent(json, position)) as Event, bytes: json.length };
  }

  private async withArtifacts<Event>(
    { refs = {}, ...event }: WireEvent,
    position: number,
    inlineBytes: number,
  ): Promise<Entry<Event>> {
    let bytes = inlineBytes;
    for (const [name, ref] of Object.entries(refs)) {
      const artifact = await this.artifacts.get(event.tenant, ref).catch((error: unknown) => {
        const missing = error instanceof RunnelError && error.code === 'artifact_not_found';
        throw missing ? new UnreadableEvent(position, 'its artifact is missing') : error;
      });
      event.data[name] = JSON.parse(artifact.bytes.toString());
      bytes += artifact.bytes.length;
    }
    return { position, event: upcast(event) as Event, bytes };
  }
}

/** A stored event that no retry will make readable. */
export class UnreadableEvent extends RunnelError {
  constructor(position: number, cause: string) {
    super('unavailable', `The event at log position ${position} cannot be read: ${cause}.`);
  }
}

export function parseEvent(json: string, position: number): WireEvent {
  let event: Partial<WireEvent> | null;
  try {
    event = JSON.parse(json) as Partial<WireEvent> | null;
  } catch {
    throw new UnreadableEvent(position, 'it is not JSON');
  }
  if (typeof event?.type !== 'string' || typeof event.sequence !== 'number' || !event.data) {
    throw new UnreadableEvent(position, 'it lacks a type, a sequence or data');
  }
  if (!event.version || event.version > EVENT_VERSION) {
    throw new UnreadableEvent(position, `it has version ${event.version}, so upgrade Runnel`);
  }
  return event as WireEvent;
}

/** Without parsing it, so it may say yes in vain. */
export function hasArtifacts({ json }: LogRecord): boolean {
  return json.includes('"refs":{');
}

/** An event's id, without parsing the rest. It is written first. */
export function idOf(json: string): string | null {
  return /^\{"id":"([\w-]{1,64})"/.exec(json)?.[1] ?? null;
}

function upcast(event: LogEvent): LogEvent {
  const step = UPCASTS[event.version];
  return step ? upcast({ ...step(event), version: event.version + 1 }) : event;
}
