import { z } from 'zod';
import { Count } from '../primitives';
import { defineEvent } from './definition';

/** Events that stand alone: nothing is folded from them. */
export const STANDALONE_EVENTS = {
  request: {
    'request.claimed': defineEvent({
      data: z.object({}).describe('An idempotency key was used with a chosen id.'),
      dispatches: false,
      billed: false,
      visibility: 'none',
    }),
  },
  file: {
    'file.uploaded': defineEvent({
      data: z
        .object({ bytes: Count })
        .describe('A file was stored. Its name and content stay out of the log.'),
      dispatches: false,
      billed: false,
      visibility: 'none',
    }),
    'file.deleted': defineEvent({
      data: z.object({}).describe('It was removed.'),
      dispatches: false,
      billed: false,
      visibility: 'none',
    }),
  },
  access: {
    'access.refused': defineEvent({
      data: z
        .object({ operation: z.string(), code: z.string() })
        .describe(
          'A caller was turned away. At most 30 a minute are recorded for a tenant by each replica.',
        ),
      dispatches: false,
      billed: false,
      visibility: 'none',
    }),
  },
} as const;
