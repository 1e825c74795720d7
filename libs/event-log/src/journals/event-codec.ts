import { EVENT_VERSION, RunnelError, type LogEvent, type Ref } from '@runnel/contracts';
import { parseExact } from '@runnel/json';
import { isLight, jsonBuffers, pauseIfLarge, pauser } from '@runnel/pacing';
import { MAX_INLINE_BYTES, type Artifacts } from '../artifacts';
import type { LogRecord } from '../broker/recent-appends';

/** An event as the log holds it: `refs` names the fields of `data` that were too large. */
export type WireEvent = LogEvent & { refs?: Record<string, string> };

export interface Entry<Event> {
  position: number;
  event: Event;
  bytes: number;
}

export interface Encoded {
  json: string;
  bytes: number;
  /** The references of the large fields, which are stored already. */
  artifacts?: string[];
}

/** By stored version, the step that brings an event to the next version. */
const UPCASTS: Record<number, (event: LogEvent) => LogEvent> = {};

/** Turns events into messages and back, with large fields in the artifact store. */
export class EventCodec {
  constructor(private readonly artifacts: Artifacts) {}

  async encode(owner: Ref, event: LogEvent): Promise<Encoded> {
    const { data, ...envelope } = event;

    const whole = isLight(data) ? JSON.stringify(event) : undefined;
    if (whole && Buffer.byteLength(whole) <= MAX_INLINE_BYTES)
      return { json: whole, bytes: Buffer.byteLength(whole) };

    const fields: { name: string; bytes: Buffer }[] = [];
    for (const [name, value] of Object.entries(data)) {
      if (value === undefined) continue;
      fields.push({ name, bytes: Buffer.concat(await jsonBuffers(value)) });
    }
    const bytes = fields.reduce(
      (sum, field) => sum + field.name.length + 4 + field.bytes.length,
      Buffer.byteLength(JSON.stringify({ ...envelope, data: {} })),
    );
    const inline = { ...data };
    const refs: Record<string, string> = {};
    let remaining = bytes;
    for (const field of fields.sort((a, b) => b.bytes.length - a.bytes.length)) {
      if (remaining <= MAX_INLINE_BYTES) break;
      await pauseIfLarge(field.bytes.length);
      refs[field.name] = await this.artifacts.put(owner, {
        mediaType: 'application/json',
        bytes: field.bytes,
      });
      inline[field.name] = undefined;
      remaining -= field.bytes.length;
    }
    return {
      json: JSON.stringify({ ...envelope, data: inline, ...(remaining < bytes && { refs }) }),
      bytes,
      artifacts: Object.values(refs),
    };
  }

  /** Gives a promise only when an artifact has to be fetched. */
  decode<Event>({ position, json }: LogRecord): Entry<Event> | Promise<Entry<Event>> {
    const wire = parseEvent(json, position);
    if (wire.refs) return this.withArtifacts(wire, position, json.length);
    return { position, event: upcast(wire) as Event, bytes: json.length };
  }

  /** Throws `BatchTooLarge` past `maxBytes`, unless there is only one record. */
  async decodeAll<Event>(
    records: readonly LogRecord[],
    maxBytes = Infinity,
  ): Promise<(Entry<Event> & LogRecord)[]> {
    const entries: (Entry<Event> & LogRecord)[] = [];
    const pause = pauser();
    let bytes = 0;
    for (const record of records) {
      const decoded = this.decode<Event>(record);
      const entry = decoded instanceof Promise ? await decoded : decoded;
      entries.push({ ...record, ...entry });
      bytes += entry.bytes;
      if (bytes > maxBytes && records.length > 1) throw new BatchTooLarge();
      const paused = pause(entry.bytes);
      if (paused) await paused;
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
      await pauseIfLarge(artifact.bytes.length);
      const text = artifact.bytes.toString();
      await pauseIfLarge(text.length);
      event.data[name] = parseExact(text);
      await pauseIfLarge(artifact.bytes.length);
      bytes += artifact.bytes.length;
    }
    return { position, event: upcast(event) as Event, bytes };
  }
}

/** A batch would take too much memory at once, and should be tried in halves. */
export class BatchTooLarge extends Error {}

/** A stored event that no retry will make readable. */
export class UnreadableEvent extends RunnelError {
  constructor(position: number, cause: string) {
    super('unavailable', `The event at log position ${position} cannot be read: ${cause}.`);
  }
}

export function parseEvent(json: string, position: number): WireEvent {
  let event: Partial<WireEvent> | null;
  try {
    event = parseExact(json) as Partial<WireEvent> | null;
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

/** An event's id, without parsing the rest. It is written first. */
export function idOf(json: string): string | null {
  return /^\{"id":"([\w-]{1,64})"/.exec(json)?.[1] ?? null;
}

function upcast(event: LogEvent): LogEvent {
  const step = UPCASTS[event.version];
  return step ? upcast({ ...step(event), version: event.version + 1 }) : event;
}
