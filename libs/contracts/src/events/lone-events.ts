import { z } from 'zod';

/** Events that stand alone: nothing is folded from them. */
export const LONE_EVENTS = {
  request: {
    'request.claimed': z.object({}).describe('An idempotency key was used with a chosen id.'),
  },
  access: {
    'access.refused': z
      .object({ operation: z.string(), code: z.string() })
      .describe(
        'A caller was turned away. At most 30 a minute are recorded for a tenant by each replica.',
      ),
  },
} as const;
