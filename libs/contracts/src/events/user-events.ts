import { z } from 'zod';
import { defineEvent } from './definition';
import type { Decided, Stamp } from './envelope';

export const USER_EVENTS = {
  'tokens.revoked': defineEvent({
    data: z
      .object({ user_id: z.string() })
      .describe("The user's tokens and stream URLs so far no longer work."),
    dispatches: false,
    billed: false,
    visibility: 'none',
  }),
} as const;

export type NewUserEvent = Decided<typeof USER_EVENTS>;
export type UserEvent = NewUserEvent & Stamp;
