import { z } from 'zod';
import { Count, JsonObject, Time } from '../primitives';

/** The format of every event's `data` that this build writes. */
export const EVENT_VERSION = 1;

export const Through = Count.describe('The log position up to which events have been taken in.');

export const Idempotency = z
  .object({ key: z.string(), body: z.string() })
  .meta({ id: 'Idempotency', description: "Digests of a command's scoped key and of its body." });
export type Idempotency = z.infer<typeof Idempotency>;

export const Envelope = z
  .object({
    id: z.string(),
    type: z.string(),
    version: Count,
    time: Time,
    tenant: z.string(),
    session_id: z.string().optional(),
    run_id: z.string().optional(),
    attempt: Count.optional(),
    sequence: Count.optional().describe('From 1, without gaps. Live events have none.'),
    actor: z.string().optional().describe('The key or user whose command this was.'),
    traceparent: z.string().optional(),
    idempotency: Idempotency.optional(),
    data: JsonObject,
  })
  .meta({ id: 'Event' });
export type Envelope = z.infer<typeof Envelope>;

/** The fields that the log adds to a decided event. */
export type Stamp = Omit<Envelope, 'type' | 'data' | 'sequence'> & { sequence: number };

/** The events of a catalogue, as a decider gives them. */
export type Decided<Catalogue extends Record<string, { data: z.ZodType }>> = {
  [Type in keyof Catalogue & string]: { type: Type; data: z.infer<Catalogue[Type]['data']> };
}[keyof Catalogue & string];

export type LogEvent = Stamp & { type: string; data: JsonObject };
