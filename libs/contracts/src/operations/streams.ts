import { z } from 'zod';
import { Envelope } from '../events/envelope';
import { STREAM_EVENT_TYPES } from '../events/session-events';
import { Count } from '../primitives';

const TYPE_PATTERNS = new Set(STREAM_EVENT_TYPES.flatMap((t) => [t, t.replace(/\..*/, '.*')]));

export const EventTypes = z
  .array(
    z
      .string()
      .refine(
        (type) => TYPE_PATTERNS.has(type),
        'must be an event type such as run.completed, or a group such as run.*',
      ),
  )
  .max(64);

/** Where a stream starts and what it shows: the same over SSE, WebSocket and gRPC. */
export const StreamRequest = z.strictObject({
  session_id: z.string().optional(),
  run_id: z.string().optional(),
  cursor: z.string().max(8192).optional(),
  after: Count.optional().describe('A sequence; exclusive. A cursor wins over it.'),
  type: EventTypes.optional(),
});
export type StreamRequest = z.infer<typeof StreamRequest>;

export const StreamFrame = z.object({ cursor: z.string(), event: Envelope });
